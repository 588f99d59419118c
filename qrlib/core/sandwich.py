"""Analytic covariances J(tau)^-1 Sigma(tau, tau') J(tau')^-1 of the reported terms.

Both take the estimates of one problem and return (quantiles, terms, quantiles, terms). J is
Powell's kernel estimate. With sampling weights, rows and residuals are multiplied by their weight,
as in R quantreg. Fixed effects enter J in full, and only the terms' rows of its inverse are formed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from qrlib.core.estimate import Estimate

NORMAL = NormalDist()
BLOCK = 2**22  # numbers in a temporary array: 32 MB


def hall_sheather(tau: float, n: int) -> float:
    """Hall and Sheather's step in tau for a sample of size n, halved until it stays in (0, 1)."""
    z = NORMAL.inv_cdf(tau)
    shape = 1.5 * NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    h = (NORMAL.inv_cdf(0.975) ** 2 * shape / n) ** (1 / 3)
    while tau - h <= 0 or tau + h >= 1:
        h /= 2
    return h


def bandwidth(resid: np.ndarray, tau: float) -> float:
    """The Hall-Sheather bandwidth on the residuals' scale; zero if their middle half is tied."""
    h = hall_sheather(tau, len(resid))
    lower, upper = np.quantile(resid, (0.25, 0.75))
    spread = min(resid.std(ddof=1), (upper - lower) / 1.34)
    return float((NORMAL.inv_cdf(tau + h) - NORMAL.inv_cdf(tau - h)) * spread)


def solve_normal_equations(matrix: Any, row_weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(X' diag(row_weights) X)^-1 right, for a dense or sparse X."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix.T @ (matrix * row_weights[:, None]), right)
    from scipy.sparse.linalg import splu

    gram = (matrix.T @ matrix.multiply(row_weights[:, None])).tocsc()
    # Positive definite, so the diagonal is a safe pivot and keeps the factors sparse.
    return splu(gram, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(right)


def _bread(estimate: Estimate, matrix: Any) -> np.ndarray:
    """The terms' columns of J^-1. A zero bandwidth is an infinite density, and gives zeros."""
    problem = estimate.problem
    resid = estimate.resid if problem.weights is None else estimate.resid * problem.weights
    h = bandwidth(resid, estimate.tau)
    if h == 0:
        return np.zeros((problem.n_coef, problem.n_terms))
    kernel = np.exp(-0.5 * (resid / h) ** 2) / np.sqrt(2 * np.pi)
    return h * solve_normal_equations(matrix, kernel, problem.to_terms.T)


def _whole_clusters(cluster: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of about `size` rows that split no cluster: the rows, and each cluster's start."""
    order = np.argsort(cluster, kind="stable")
    edges = np.concatenate([[0], np.bincount(cluster).cumsum()])
    first = 0
    while first < len(edges) - 1:
        last = min(int(np.searchsorted(edges, edges[first] + size)), len(edges) - 1)
        yield order[edges[first] : edges[last]], edges[first:last] - edges[first]
        first = last


def cluster_covariance(estimates: Sequence[Estimate]) -> np.ndarray:
    """Parente and Santos Silva's estimate: Sigma is the outer product of the clusters' scores."""
    problem = estimates[0].problem
    matrix = problem.matrix()
    breads = [_bread(estimate, matrix) for estimate in estimates]
    width = len(estimates) * problem.n_terms
    covariance = np.zeros((width, width))
    for rows, starts in _whole_clusters(problem.cluster, max(BLOCK // width, 1)):
        block = matrix[rows]
        influence = np.hstack(
            [
                np.add.reduceat((block @ bread) * estimate.scores[rows, None], starts)
                for estimate, bread in zip(estimates, breads, strict=True)
            ]
        )
        covariance += influence.T @ influence
    return covariance.reshape((len(estimates), problem.n_terms) * 2)


def powell_covariance(estimates: Sequence[Estimate]) -> np.ndarray:
    """Powell's estimate for independent rows: Sigma is (min(tau, tau') - tau tau') X'X."""
    problem = estimates[0].problem
    matrix = problem.matrix()
    breads = np.hstack([_bread(estimate, matrix) for estimate in estimates])
    covariance = breads.T @ ((matrix.T @ matrix) @ breads)
    covariance = (covariance + covariance.T) / 2
    taus = np.array([estimate.tau for estimate in estimates])
    bridge = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    return covariance.reshape((len(estimates), problem.n_terms) * 2) * bridge[:, None, :, None]
