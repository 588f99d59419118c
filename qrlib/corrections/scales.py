"""Reading draws whose spread is uncertain: widened as Student's t, or scaled by their interval."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from qrlib.comparisons.sandwich import NORMAL
from qrlib.method import critical_value, standardise

STRATA, DEGREE = 200, 16  # quantiles of chi-square in `as_student`, and their polynomials' degree


def as_student(
    deviations: np.ndarray, freedom: np.ndarray | float, order: np.ndarray | None = None
) -> np.ndarray:
    """Divide each draw by a root of chi-square / freedom, which makes normal draws Student's t.

    The draws along axis 0 are independent, so the divisors can be the law's quantiles, taken in
    turn or in a given `order`. `freedom`, at least 1, is one number or one for each entry.
    """
    reps, strata = len(deviations), min(len(deviations), STRATA)
    if np.ndim(freedom) == 0:
        divisors = _chi_roots(strata, freedom).reshape(-1, *[1] * (deviations.ndim - 1))
    else:
        terms = chebyshev.chebvander(2 / np.sqrt(freedom) - 1, DEGREE)
        divisors = np.exp(np.tensordot(_chi_series(strata), terms, (0, -1)))
    order = np.arange(reps) if order is None else order
    return np.asarray(deviations / divisors[order * strata // reps])


def _chi_roots(strata: int, freedom: np.ndarray | float) -> np.ndarray:
    from scipy.special import chdtri

    return np.asarray(np.sqrt(chdtri(freedom, (np.arange(strata) + 0.5) / strata) / freedom))


@cache
def _chi_series(strata: int) -> np.ndarray:
    """The roots' logarithms as polynomials in 1 / sqrt(freedom): far quicker, and good to 1e-6."""
    points = chebyshev.chebpts1(DEGREE + 1)
    roots = _chi_roots(strata, (2 / (points[:, None] + 1)) ** 2)
    return np.asarray(chebyshev.chebfit(points, np.log(roots), DEGREE))


def interval_scale(deviations: np.ndarray) -> np.ndarray:
    """The standard deviation of a normal law with the draws' symmetric 95% interval."""
    return critical_value(np.abs(deviations), 0.05) / NORMAL.inv_cdf(0.975)


def robust_covariance(deviations: np.ndarray) -> np.ndarray:
    """Like `method.covariance`, but a few far or infinite draws do not set it.

    The scales are `interval_scale`, and the correlations are those of the draws cut off at three
    scales. An entry with an infinite scale is uncorrelated with the others.
    """
    scale = interval_scale(deviations)
    cut = np.clip(standardise(deviations, np.where(scale > 0, scale, np.inf)), -3, 3)
    products = cut.transpose(1, 2, 0) @ cut.transpose(1, 0, 2)
    length = np.sqrt(products.diagonal(axis1=1, axis2=2))
    factor = np.divide(scale, length, out=np.zeros_like(scale), where=length > 0)
    covariance = products * factor[:, :, None] * factor[:, None, :]
    covariance[:, np.eye(scale.shape[1], dtype=bool)] = scale**2
    return covariance
