"""The simulated data of Hagemann (2017, section 4).

    Y = 0.1 U + X + X^2 U,    X ~ N(0, 1),    U ~ N(0, 1/3) independent of X.

Within a cluster X has correlation rho, and U has min(1, 3 rho / (2 rho^2 + 1)), which gives X^2 U a
correlation of about rho. Cluster sizes are uniform on 5, ..., c_max.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.problem import Problem, prepare

SMALLEST_CLUSTER = 5
LINEAR, SQUARE = 1, 2  # the columns of X and X^2, after the intercept


@dataclass(frozen=True)
class Point:
    """The clusters, their correlation, their largest size, and the number of bootstrap draws.

    A design's fields seed its random numbers, so adding or renaming one changes every result.
    """

    n: int
    rho: float
    c_max: int
    reps: int

    def fit(
        self, quantiles: Iterable[float], rng: np.random.Generator, solver: str = "simplex"
    ) -> list[Estimate]:
        """Draw a data set and fit each quantile."""
        problem = draw_problem(self.n, self.rho, self.c_max, rng)
        return [estimate(problem, tau, solver) for tau in quantiles]


def draw_data(
    n: int, rho: float, c_max: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the outcome, the columns (1, X, X^2) and the cluster codes of ``n`` clusters."""
    sizes = rng.integers(SMALLEST_CLUSTER, c_max, size=n, endpoint=True)
    cluster = np.repeat(np.arange(n), sizes)

    def equicorrelated(correlation: float) -> np.ndarray:
        shared, own = rng.standard_normal(n)[cluster], rng.standard_normal(len(cluster))
        return correlation**0.5 * shared + (1 - correlation) ** 0.5 * own

    x = equicorrelated(rho)
    u = equicorrelated(min(1.0, 3 * rho / (2 * rho**2 + 1))) / 3**0.5
    return 0.1 * u + x + x**2 * u, np.column_stack([np.ones_like(x), x, x**2]), cluster


def draw_problem(n: int, rho: float, c_max: int, rng: np.random.Generator) -> Problem:
    """One simulated data set, ready to fit."""
    return prepare(*draw_data(n, rho, c_max, rng))


def true_coefficients(tau: float) -> np.ndarray:
    """The coefficients of (1, X, X^2) in the conditional quantile function."""
    u = NormalDist().inv_cdf(tau) / 3**0.5
    return np.array([0.1 * u, 1.0, u])


def clusters_for(observations: int, c_max: int) -> int:
    """The number of clusters whose expected total size is nearest to ``observations``."""
    return round(2 * observations / (SMALLEST_CLUSTER + c_max))


def size_variance(c_max: int) -> int:
    """The variance of the cluster size, to the nearest integer."""
    return round(((c_max - SMALLEST_CLUSTER + 1) ** 2 - 1) / 12)
