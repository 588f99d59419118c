"""The delete-one-cluster jackknife. With b_g the estimate without cluster g, the covariance is

(G - 1) / G  sum_g (b_g - mean b)(b_g - mean b)'.
"""

from collections.abc import Sequence

import numpy as np

from qrlib.comparisons import nearby
from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.blocks import map_blocks, progress_bar, thread_count
from qrlib.solver.draws import Draws, array_source, draw
from qrlib.solver.estimate import Estimate
from qrlib.solver.problem import Problem
from qrlib.solver.schemes import Scheme
from qrlib.solver.simplex.batches import DELETE, Batch


def jackknife_covariance(values: np.ndarray) -> np.ndarray:
    """From the (G, quantiles, terms) estimates b_g to (quantiles, terms, quantiles, terms)."""
    clusters = len(values)
    shifted = (values - values[0]).reshape(clusters, -1)  # equal estimates give exactly zero
    centred = shifted - shifted.mean(axis=0)
    return ((clusters - 1) / clusters * (centred.T @ centred)).reshape(values.shape[1:] * 2)


def jackknife_draws(
    estimates: Sequence[Estimate],
    solver: str = "simplex",
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Draws:
    """The estimates without each cluster; NaN for a term that the other clusters leave open."""
    problem = estimates[0].problem

    def on_all_rows(clusters: Ints) -> Draws:
        source = array_source(clusters.astype(float).reshape(-1, 1))
        deletions = _deletions(problem)
        scheme = Scheme(lambda block: deletions._replace(rows=block))
        return draw(estimates, lambda _: scheme, source, len(clusters), solver, n_jobs, progress)

    if solver != "simplex" or not nearby.repays(problem):
        return on_all_rows(np.arange(problem.n_clusters))
    values, fallbacks = _nearby_deletions(estimates, n_jobs, progress), 0
    if len(left := np.flatnonzero(np.isnan(values).any(axis=(1, 2)))):
        rest = on_all_rows(left)
        values[left], fallbacks = rest.values, rest.fallbacks
    return Draws(values, np.zeros(values.shape[:2], bool), np.zeros(values.shape, bool), fallbacks)


def _deletions(problem: Problem) -> Batch:
    """A batch that lacks only its rows, each of which holds the number of a cluster to delete."""
    cluster = problem.cluster[problem.layout.order]
    bounds = np.append(0, np.bincount(cluster, minlength=problem.n_clusters).cumsum())
    return Batch(
        DELETE, np.empty((0, 1)), members=np.argsort(cluster, kind="stable"), bounds=bounds
    )


def _nearby_deletions(
    estimates: Sequence[Estimate], n_jobs: int | None, progress: bool | None
) -> Floats:
    """The estimates without each cluster, where a neighbourhood certifies them; elsewhere NaN."""
    problem, clusters = estimates[0].problem, range(estimates[0].problem.n_clusters)
    values = np.full((len(clusters), len(estimates), problem.n_terms), np.nan)
    size = nearby.block_size(problem)
    blocks = [clusters[first : first + size] for first in clusters[::size]]
    with progress_bar(len(clusters) * len(estimates), progress) as advance:
        for q, fit in enumerate(estimates):
            start = fit.start()
            near = nearby.Neighbourhoods(fit, start, _deletions(problem)) if start else None
            if near is None or near.limit == 0:  # so many rows are tied that any move passes some
                continue
            rounding = problem.rounding(fit.solution)[: problem.n_terms]
            solved = map_blocks(near.solve, blocks, thread_count(n_jobs))
            for block, deviations in zip(blocks, solved, strict=True):
                deviations[np.abs(deviations) <= rounding] = 0.0
                values[block, q] = fit.coef + deviations
                advance(len(block))
    return values
