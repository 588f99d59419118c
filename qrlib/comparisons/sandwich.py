"""Analytic covariances J(tau)^-1 Sigma(tau, tau') J(tau')^-1 of the reported terms.

All take the estimates of one problem and return (quantiles, terms, quantiles, terms). J is X'FX,
with F each row's density at its quantile, which a `Kernel` estimates. With sampling weights, rows
and residuals are multiplied by their weight, as in R quantreg. Fixed effects enter J in full, and
only the terms' rows of its inverse are formed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.levels import solve_normal_equations

# The rows' densities, as weights and a divisor. A zero divisor is an infinite density.
Kernel = Callable[[Estimate], tuple[Floats, float]]

NORMAL = NormalDist()
BLOCK = 2**22  # numbers in a temporary array: 32 MB
# A row with no density keeps this share, so that a level made up of such rows can be solved for.
FLOOR = 1e-10


def hall_sheather(tau: float, n: int) -> float:
    """Hall and Sheather's step in tau for a sample of size n, halved until it stays in (0, 1)."""
    z = NORMAL.inv_cdf(tau)
    shape = 1.5 * NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    h = (NORMAL.inv_cdf(0.975) ** 2 * shape / n) ** (1 / 3)
    while tau - h <= 0 or tau + h >= 1:
        h /= 2
    return h


def _normal_width(tau: float, n: int) -> float:
    h = hall_sheather(tau, n)
    return NORMAL.inv_cdf(tau + h) - NORMAL.inv_cdf(tau - h)


def bandwidth(resid: np.ndarray, tau: float) -> float:
    """The Hall-Sheather bandwidth on the residuals' scale; zero if their middle half is tied."""
    n = len(resid)  # interpolating by hand is several times as fast as np.quantile
    lower, upper = np.interp([(n - 1) / 4, 3 * (n - 1) / 4], np.arange(n), np.sort(resid))
    return float(_normal_width(tau, n) * min(resid.std(ddof=1), (upper - lower) / 1.34))


def gaussian(fit: Estimate) -> tuple[Floats, float]:
    """Powell's kernel estimate, as in R quantreg."""
    resid = fit.resid * fit.problem.row_weights
    h = bandwidth(resid, fit.tau)
    return np.exp(-0.5 * (resid / (h or np.inf)) ** 2), h * (2 * np.pi) ** 0.5


def uniform(fit: Estimate) -> tuple[Floats, float]:
    """The kernel of Stata's qreg2, whose width is set by the median absolute deviation."""
    deviation = np.median(np.abs(fit.resid - np.median(fit.resid)))
    h = float(deviation * _normal_width(fit.tau, len(fit.resid)))
    return np.where(np.abs(fit.resid) < h, 1.0, FLOOR), 2 * h


def by_quantile(covariance: np.ndarray) -> np.ndarray:
    """The (quantiles, terms, terms) diagonal blocks of a covariance across quantiles."""
    return np.einsum("qiqj->qij", covariance)


class Influences(NamedTuple):
    """A row's influence at a quantile is its score times its row of matrix @ bread."""

    matrix: Any
    breads: list[Floats]
    scores: list[Floats]


def influences(estimates: Sequence[Estimate], kernel: Kernel, right: Floats) -> Influences:
    """Influences on the combinations `right` of working coefficients: a bread is J^-1 right."""
    matrix, breads = estimates[0].problem.matrix(), []
    for weights, divisor in map(kernel, estimates):
        solved = solve_normal_equations(matrix, weights, right) if divisor else 0 * right
        breads.append(divisor * solved)
    return Influences(matrix, breads, [fit.scores for fit in estimates])


def _whole_clusters(cluster: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of about `size` rows that split no cluster: the rows, and each cluster's start."""
    order = np.argsort(cluster, kind="stable")
    edges = np.concatenate([[0], np.bincount(cluster).cumsum()])
    first = 0
    while first < len(edges) - 1:
        last = min(int(np.searchsorted(edges, edges[first] + size)), len(edges) - 1)
        yield order[edges[first] : edges[last]], edges[first:last] - edges[first]
        first = last


def cluster_sums(influence: Influences, cluster: Ints) -> Iterator[Floats]:
    """The clusters' influences in blocks, each some clusters by (quantiles x terms)."""
    matrix, breads, scores = influence
    width = len(breads) * breads[0].shape[1]
    for rows, starts in _whole_clusters(cluster, max(BLOCK // width, 1)):
        block = matrix[rows]
        yield np.hstack(
            [
                np.add.reduceat((block @ bread) * own[rows, None], starts)
                for bread, own in zip(breads, scores, strict=True)
            ]
        )


def cluster_covariance(estimates: Sequence[Estimate], kernel: Kernel = gaussian) -> np.ndarray:
    """Parente and Santos Silva's estimate: Sigma is the outer product of the clusters' scores."""
    problem = estimates[0].problem
    influence = influences(estimates, kernel, problem.to_terms.T)
    covariance = outer_sum(cluster_sums(influence, problem.cluster))
    return covariance.reshape((len(estimates), problem.n_terms) * 2)


def outer_sum(blocks: Iterator[Floats]) -> Floats:
    return np.asarray(sum(block.T @ block for block in blocks))


def as_qreg2(fit: Estimate) -> Estimate:
    """The fit with qreg2's scores, which count a zero residual as negative."""
    return replace(fit, scores=fit.tau - (fit.resid <= 0))


def powell_covariance(estimates: Sequence[Estimate], kernel: Kernel = gaussian) -> np.ndarray:
    """The estimate for independent rows: Sigma is (min(tau, tau') - tau tau') X'X."""
    problem = estimates[0].problem
    matrix, parts, _ = influences(estimates, kernel, problem.to_terms.T)
    breads = np.hstack(parts)
    covariance = breads.T @ ((matrix.T @ matrix) @ breads)
    covariance = (covariance + covariance.T) / 2
    taus = np.array([fit.tau for fit in estimates])
    bridge = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    return covariance.reshape((len(estimates), problem.n_terms) * 2) * bridge[:, None, :, None]


def nid_covariance(estimates: Sequence[Estimate]) -> tuple[np.ndarray, list[int], int]:
    """Hendricks and Koenker's estimate: a density is 2h over the rise from tau - h to tau + h.

    A row where the two fits meet or cross gets no density. Also returned are the number of such
    rows at each quantile, and of solves that went to cvxpy.
    """
    crossings, fallbacks = [], []

    def quotient(fit: Estimate) -> tuple[Floats, float]:
        problem, h = fit.problem, hall_sheather(fit.tau, fit.problem.nobs)
        low, high = estimate(problem, fit.tau - h), estimate(problem, fit.tau + h)
        rise = (low.resid - high.resid) * problem.row_weights
        apart = rise > 1e-8 * problem.unit
        crossings.append(int((~apart).sum()))
        fallbacks.append(low.fallbacks + high.fallbacks)
        typical = float(np.median(rise[apart])) if apart.any() else 0.0
        return np.divide(typical, rise, np.full(len(rise), FLOOR), where=apart), typical / (2 * h)

    return powell_covariance(estimates, quotient), crossings, sum(fallbacks)
