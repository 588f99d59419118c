"""The 5% tests of one coefficient at one quantile that the experiments compare.

Each takes the gap between the estimate and the null value. To measure power, add an effect c to the
gap: adding c times a regressor to the outcome adds c to its coefficient and changes no residual,
so nothing needs fitting again.
"""

from collections.abc import Sequence

import numpy as np

from qrlib.comparisons.sandwich import NORMAL, by_quantile, cluster_covariance, powell_covariance
from qrlib.method import critical_value, decide, wald_test
from qrlib.solver.draws import Draws
from qrlib.solver.estimate import Estimate

ALPHA = 0.05
Z = NORMAL.inv_cdf(1 - ALPHA / 2)  # 1.96
LAWS = ("mammen", "rademacher", "webb")
GRADIENT = [f"{law}-{kind}" for law in LAWS for kind in ("cv", "se")]


def deviations(draws: Draws, estimates: Sequence[Estimate]) -> np.ndarray:
    """The draws less the estimates, (reps, quantiles, terms)."""
    return draws.values - np.array([estimate.coef for estimate in estimates])


def std_errors(covariance: np.ndarray, term: int) -> np.ndarray:
    """One term's standard error at each quantile, from a covariance across quantiles."""
    return np.sqrt(by_quantile(covariance)[:, term, term])


def sandwich_errors(estimates: Sequence[Estimate], term: int) -> dict[str, np.ndarray]:
    """One term's standard error at each quantile, by the cluster sandwich and by Powell's."""
    return {
        "analytic-cluster": std_errors(cluster_covariance(estimates), term),
        "powell": std_errors(powell_covariance(estimates), term),
    }


def rejects_by_draws(gap: float, deviation: np.ndarray, alpha: float = ALPHA) -> bool:
    """Algorithm 3.4 for a single number: |gap| against the bootstrap's critical value."""
    return decide(abs(gap), np.abs(deviation), alpha).reject


def half_width(deviation: np.ndarray) -> float:
    """The largest |gap| that the draws do not reject: half of the symmetric interval."""
    return float(critical_value(np.abs(deviation), ALPHA))


def rejects_by_error(gap: float, std_error: float) -> bool:
    """Corollary 3.7 for a single number. A zero or missing standard error raises."""
    return wald_test(np.array([gap]), np.array([[std_error**2]]), ALPHA).reject


def bootstrap_tests(
    name: str, gap: float, deviation: np.ndarray, cv_alpha: float = ALPHA
) -> dict[str, float]:
    """Both uses of one set of draws: their critical value ("cv") and standard error ("se")."""
    return {
        f"{name}-cv": rejects_by_draws(gap, deviation, cv_alpha),
        f"{name}-se": rejects_by_error(gap, deviation.std(ddof=1)),
    }


def under(prefix: object, results: dict[str, float]) -> dict[str, float]:
    """The same results, named "prefix/name"."""
    return {f"{prefix}/{name}": value for name, value in results.items()}
