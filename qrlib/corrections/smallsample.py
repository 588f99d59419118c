"""Draws for the small-sample bootstrap, and the facts with which `correction` reads them.

A fit is drawn toward its own clusters, so its scores understate the noise. Here a row's score is
the mean of its dual scores in the fit and in the fit without its cluster: the counterpart of linear
regression's CR2 residual. With two ways of clustering it is the mean of those in the fits without
either of its clusters. With a the dual solution in [0, 1], the paper's psi_ik becomes

    (a_ik + a_ik without cluster i) / 2 - (1 - tau),

and the draws are Algorithm 3.2's, over a compact set.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qrlib.comparisons.jackknife import jackknife_draws
from qrlib.comparisons.sandwich import Influences, cluster_sums, outer_sum
from qrlib.corrections.correction import Correction
from qrlib.corrections.leverage import Leverage, ranks, score_products
from qrlib.corrections.twoway import cells, term_draws
from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.draws import Draws, gradient_draws
from qrlib.solver.estimate import Estimate, check_solver, estimate
from qrlib.solver.fences import unit_reach
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.problem import Problem, prepare

# More clusters than this are left out several at a time, so that the cost is this many fits.
FOLDS = 16
# Left-out clusters get this tiny weight instead of 0, so that their own fixed effects stay
# identified. A variance that rises 1 / FAINT times without a cluster rests on that cluster alone.
FAINT = 1e-3


def small_sample_draws(
    estimates: Sequence[Estimate],
    leverage: Leverage,
    reps: int,
    rng: np.random.Generator,
    multipliers: str | Floats = "mammen",
    solver: str = "simplex",
    **running: Any,
) -> tuple[Draws, Correction]:
    check_solver(solver)
    problem, p = estimates[0].problem, estimates[0].problem.n_terms
    scores, lone, fallbacks = halfway_scores(estimates, leverage, solver)
    fits = [replace(fit, scores=own) for fit, own in zip(estimates, scores, strict=True)]
    influence = Influences(leverage.net.T, [np.eye(p)] * len(fits), list(scores))

    def squares(cluster: Ints) -> Floats:
        return outer_sum(cluster_sums(influence, cluster)).reshape((len(fits), p) * 2)

    by_way = np.array([squares(cluster) for cluster in leverage.ways])
    # A draw that runs away would drag along any term that shares a face of the box with it, as a
    # calendar year does with the intercept. Faces at typical rows are the same in any coding.
    faces = np.linalg.solve(leverage.moments.axes.T, typical_rows(leverage.net).T).T
    running |= {"solver": solver, "faces": faces}
    if len(leverage.ways) == 1:
        overlap, factors = by_way[:0], np.ones(len(fits))
        draws = gradient_draws(fits, reps, rng, multipliers, bounded=True, **running)
    else:
        # A sum of two multipliers counts each cell twice, so it is scaled to the right total.
        overlap = squares(cells(*leverage.ways)[0])[None]
        both, twice = np.einsum("wqiqi->q", by_way), np.einsum("wqiqi->q", overlap)
        factors = np.sqrt(np.maximum(1 - twice / np.maximum(both, np.finfo(float).tiny), 0.5))
        scaled = [replace(fit, scores=f * fit.scores) for fit, f in zip(fits, factors, strict=True)]
        draws = term_draws(scaled, leverage, reps, rng, str(multipliers), **running)
    correction = Correction(
        products=np.array([score_products(way, scores, by_pair=True) for way in leverage.ways]),
        squares=by_way,
        overlap=overlap,
        factors=factors,
        lone=lone,
        reach=unit_reach(problem),
        strata=_strata(reps, multipliers),
    )
    return replace(draws, fallbacks=draws.fallbacks + fallbacks), correction


def typical_rows(net: Floats) -> Floats:
    """As many typical rows as there are columns, which are orthonormal and stored as rows.

    The rows furthest from each other's span are chosen in turn. Each is then averaged with the
    rows most like it. With a factor, that gives the levels' means, in any coding.
    """
    p, left = len(net), np.einsum("ji,ji->i", net, net)
    chosen, basis = np.empty((p, p)), np.zeros((p, p))
    for j in range(p):
        chosen[j] = net[:, left.argmax()]
        rest = chosen[j] - basis @ chosen[j] @ basis
        basis[j] = rest / np.linalg.norm(rest)
        left -= (basis[j] @ net) ** 2
    sums, inverse = 0.01 * chosen, np.linalg.inv(chosen)  # the small part keeps them independent
    for first in range(0, net.shape[1], 2**15):
        rows = net[:, first : first + 2**15].T
        parts = rows @ inverse
        like = np.abs(parts).argmax(axis=1)
        signs = np.sign(parts[np.arange(len(like)), like])
        sums += np.transpose([np.bincount(like, signs * column, p) for column in rows.T])
    return sums


def _strata(reps: int, multipliers: str | Floats) -> Ints:
    """A random order of the draws. A user's array may be sorted, so its rows' checksums decide."""
    if isinstance(multipliers, str):
        return np.arange(reps)
    from zlib import crc32

    return np.argsort([crc32((row + 0.0).tobytes()) for row in multipliers]).argsort()


def halfway_scores(
    estimates: Sequence[Estimate], leverage: Leverage, solver: str
) -> tuple[Floats, Floats, int]:
    """The scores by quantile, `Correction.lone`, and the solves that went to cvxpy."""
    found = [_left_out(estimates, leverage, cluster, solver) for cluster in leverage.ways]
    duals, lone, fallbacks = (list(part) for part in zip(*found, strict=True))
    if len(duals) == 1:
        duals.append(np.array([fit.dual for fit in estimates]))
    centre = np.array([[1 - fit.tau] for fit in estimates])
    return (duals[0] + duals[1]) / 2 - centre, np.sum(lone, axis=0), sum(fallbacks)


def _folds(problem: Problem, cluster: Ints, rank: Ints) -> Ints:
    """Each cluster's fold. Dealing them out by leverage, within the levels of a fixed effect that
    spans several, parts those that stand in for each other."""
    for codes in sorted(problem.effects, key=np.max, reverse=True):
        level = np.empty(len(rank), int)
        level[cluster] = codes
        if (level[cluster] == codes).all() and codes.max() + 1 < len(rank):
            order, sizes = np.lexsort([rank, level]), np.bincount(level)
            starts = sizes.cumsum() - sizes
            first = rank[order[starts]].argsort().argsort() * max(FOLDS // len(sizes), 1)
            return np.asarray((order.argsort() + (first - starts)[level]) % FOLDS)
    return rank % FOLDS


def _left_out(
    estimates: Sequence[Estimate], leverage: Leverage, cluster: Ints, solver: str
) -> tuple[Floats, Floats, int]:
    """As `halfway_scores`, but each row's dual in the fit without its cluster."""
    problem, axes = estimates[0].problem, leverage.moments.axes
    rank = ranks(problem, leverage.net, cluster)
    fold = np.unique(_folds(problem, cluster, rank), return_inverse=True)[1]
    duals, fallbacks = np.full((len(estimates), problem.nobs), np.nan), 0
    if not problem.effects:
        duals, fallbacks = _by_deletion(estimates, fold[cluster], solver)
    lone, by_rank = np.zeros(axes.shape), rank.argsort()
    open_folds = np.unique(fold[cluster[np.isnan(duals).any(axis=0)]])
    groups = [by_rank[fold[by_rank] == k] for k in open_folds]
    combinations = np.linalg.inv(axes)
    noise = _noise(problem, combinations)[0]
    while groups:
        group = groups.pop()
        left_out = np.isin(cluster, group)
        weights = problem.row_weights * np.where(left_out, FAINT, 1.0)
        rest = prepare(problem.y, problem.x, problem.cluster, problem.effects, weights)
        lost, fitted = _lost(rest, combinations, noise)
        if len(group) > 1 and lost.any() and not _is_by_cluster(problem, fitted, rank[cluster]):
            groups += [group[::2], group[1::2]]  # only together do they take something away
            continue
        lone += lost
        for own, fit in zip(duals, estimates, strict=True):
            without = estimate(rest, fit.tau, solver)
            own[left_out], fallbacks = without.dual[left_out], fallbacks + without.fallbacks
    return duals, lone, fallbacks


def _by_deletion(estimates: Sequence[Estimate], fold: Ints, solver: str) -> tuple[Floats, int]:
    """Each row's dual at the fit without its fold, from the jackknife's quick solves, and their
    fallbacks. It is NaN if the other folds leave a term open."""
    problem = replace(estimates[0].problem, cluster=fold, n_clusters=int(fold.max()) + 1)
    deleted = jackknife_draws([replace(fit, problem=problem) for fit in estimates], solver)
    duals = np.empty((len(estimates), problem.nobs))
    for q, fit in enumerate(estimates):
        resid = fit.resid.copy()
        for column, change in zip(problem.x.T, (deleted.values[:, q] - fit.coef).T, strict=True):
            resid -= column * change[fold]
        duals[q] = np.where(np.abs(resid) <= 1e-9 * problem.unit, fit.dual, np.heaviside(resid, 0))
    return duals, deleted.fallbacks


def _noise(problem: Problem, combinations: Floats) -> tuple[Floats, Floats]:
    """The least-squares covariance of combinations of the terms, and their working directions."""
    right = solved = (combinations @ problem.to_terms).T
    if len(problem.columns.matrix.dense) < problem.n_terms:  # sparse terms are not orthonormal
        solved = solve_normal_equations(problem.matrix(), np.ones(problem.nobs), right)
    return right.T @ solved, solved


def _lost(rest: Problem, combinations: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """What a deletion leaves open, as a part of `Correction.lone`; and the fitted values of one
    such direction, which are zero outside the deleted rows."""
    from scipy.linalg import eigh

    grown, solved = _noise(rest, combinations[:, rest.kept])
    dropped = combinations[:, ~rest.kept] / np.linalg.norm(combinations[:, ~rest.kept], axis=0)
    growth, vectors = eigh(grown / rest.mean_weight**2 + dropped @ dropped.T / FAINT**2, noise)
    growth, vectors = growth[growth > 1 / FAINT], vectors[:, growth > 1 / FAINT]
    if not len(growth):
        return np.zeros(noise.shape), np.empty(0)
    generic = vectors @ (_generic(len(growth)) / growth)
    fitted = rest.columns.fitted(solved @ generic) / rest.row_weights
    return FAINT * (noise @ vectors * growth) @ (noise @ vectors).T, fitted


def _generic(count: int) -> Floats:
    """Weights for a mix that stands for all its parts. Any serve that are not zero and have no
    pattern in common with the data, so that no part cancels; these need no random stream."""
    return 2 + np.sin(np.arange(count))


def _is_by_cluster(problem: Problem, fitted: Floats, rank: Ints) -> bool:
    """Whether the model can fit each cluster's part of `fitted` by itself. It then fits any mix of
    the parts, and each cluster alone takes away its own."""
    mixed = fitted * problem.row_weights * np.sin(rank + 1.0)
    resid = mixed - problem.columns.fitted(problem.columns.least_squares(mixed))
    return bool(np.linalg.norm(resid) <= FAINT * np.linalg.norm(mixed))
