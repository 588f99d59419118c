"""Intervals, tests and bands for any `Restrictions`, under any `Uncertainty`, with warnings."""

import math
from typing import NamedTuple

import numpy as np

from qrlib import method as paper
from qrlib.comparisons import stepdown
from qrlib.comparisons.sandwich import NORMAL
from qrlib.messages import Diagnostic
from qrlib.method import TIE, Decision, critical_value, p_value
from qrlib.questions.hypothesis import Restrictions
from qrlib.results.diagnostics import errors
from qrlib.results.uncertainty import Drawn, Uncertainty, Weighted

METHODS = ("symmetric", "percentile", "basic", "normal")
TAILS = {"symmetric": 1, "percentile": 2, "basic": 2}  # how many tails of the draws share alpha
BLOCK = 4096  # intervals at a time: with 999 draws, 32 MB
DISTINCT = 5  # the most quantiles that count as separate tests, since neighbours move together
UNBOUNDED = Decision(0.0, np.inf, 1.0)


class Interval(NamedTuple):
    """Each field is (K, h). The p-value is that of the test of zero which the interval inverts."""

    estimate: np.ndarray
    std_error: np.ndarray
    p_value: np.ndarray
    conf_low: np.ndarray
    conf_high: np.ndarray


class Band(NamedTuple):
    estimate: np.ndarray
    conf_low: np.ndarray
    conf_high: np.ndarray
    notes: list[Diagnostic]


class Tested(NamedTuple):
    decision: Decision
    notes: list[Diagnostic]
    df: int | None = None


def interval(source: Uncertainty, sums: Restrictions, alpha: float, method: str) -> Interval:
    """Pointwise intervals. One with an infinite end is unbounded, and rejects nothing."""
    count, parts = len(sums.names), []
    blocks = min(math.ceil(sums.value.size / BLOCK), count)
    for part in map(sums.take, np.array_split(np.arange(count), blocks)):
        estimate, (error, deviations) = part.gap(source.params), source.each(part)
        pvalue, below, above = _pointwise(estimate, error, deviations, alpha, method)
        endless = np.isinf(below) | np.isinf(above)
        pvalue[endless], below, above = 1.0, *np.where(endless, np.inf, [below, above])
        parts.append([estimate, error, pvalue, _shift(estimate, -below), _shift(estimate, above)])
    return Interval(*np.concatenate(parts, axis=2))


def _pointwise(
    estimate: np.ndarray, error: np.ndarray, deviations: np.ndarray, alpha: float, method: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The p-value, and how far the interval reaches below and above the estimate."""
    if method == "normal":
        z = np.abs(estimate) / np.where(error > 0, error, np.nan)
        pvalue = np.vectorize(math.erfc, otypes=[float])(np.nan_to_num(z) / math.sqrt(2))
        least, is_endless = _lost(np.isinf(deviations), alpha)
        pvalue = np.maximum(pvalue, least)
        below = above = np.where(is_endless, np.inf, -NORMAL.inv_cdf(alpha / 2) * error)
    elif method == "symmetric":
        sizes = np.abs(deviations)
        below = above = critical_value(sizes, alpha)
        pvalue = p_value(sizes, np.abs(estimate))
    else:
        # What the method takes for the distribution of the estimate minus the truth.
        noise = deviations if method == "basic" else -deviations
        below, above = critical_value(noise, alpha / 2), critical_value(-noise, alpha / 2)
        pvalue = np.minimum(2 * np.minimum(p_value(noise, estimate), p_value(-noise, -estimate)), 1)
    pvalue[np.isnan(error)], pvalue[error == 0] = np.nan, 1.0  # an error of zero is no evidence
    return pvalue, below, above


def _lost(lost: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """What infinite draws mean for an answer that assumes normal tails: the least p-value that
    they allow, and whether the critical value is infinite."""
    count, reps = lost.sum(axis=0), max(len(lost), 1)
    return count / reps, count > paper.tail_count(alpha, reps)


def _shift(estimate: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """An interval's end. One that ties with zero is zero, as the test would have it."""
    end = estimate + distance
    return np.where(np.abs(end) <= TIE * np.abs(estimate), 0.0, end)


def band(
    source: Drawn, null: Restrictions, alpha: float, weight: str = "bootstrap", each: bool = False
) -> Band:
    """Algorithm 3.8: one band for all the restrictions, or one for `each`."""
    (gap, deviations, matrix, _), notes = _one_by_one(source, null, weight, each)
    with null.naming_singularity(weight):
        half = paper.band_half_width(deviations, matrix, alpha)
    if each:
        own = [(deviations[:, :, [j]], matrix[:, [j]][:, :, [j]]) for j in range(len(null.names))]
        half = np.hstack([paper.band_half_width(*parts, alpha) for parts in own])
    is_bounded = np.isfinite(matrix.diagonal(axis1=1, axis2=2))
    diagnostics = [
        *errors.beyond_level(np.isinf(half) & is_bounded, alpha),
        *errors.no_width(half == 0),
    ]
    return Band(gap, _shift(gap, -half), _shift(gap, half), notes + null.notes(diagnostics))


def step_down(source: Drawn, null: Restrictions) -> tuple[np.ndarray, list[Diagnostic]]:
    """P-values adjusted for testing every restriction at every quantile."""
    (gap, deviations, matrix, _), notes = _one_by_one(source, null, "bootstrap")
    is_used = np.isfinite(matrix.diagonal(axis1=1, axis2=2))
    is_endless = _lost(np.isinf(deviations[:, is_used]).any(axis=1), 0.05)[1]
    notes += null.notes(errors.beyond_level(np.array(is_endless), 0.05), jointly=True)
    with null.naming_singularity("bootstrap"):
        return stepdown.step_down(gap, deviations, matrix), notes


def process_test(
    source: Drawn,
    null: Restrictions,
    alpha: float,
    weight: str = "bootstrap",
    norm: str = "euclidean",
    statistic: str = "ks",
) -> Tested:
    """Algorithm 3.4."""
    with null.naming_singularity(weight):
        if norm == "max" or null.sides.any():
            found, notes = _one_by_one(source, null, weight)
        else:
            found, notes = _together(source, null, weight)
        if found.left_out.sum() == found.gap.size:
            return Tested(UNBOUNDED, notes)
        decision = paper.process_test(
            *found[:3], alpha, norm=norm, statistic=statistic, sides=null.sides
        )
    critical = np.array(decision.critical_value)
    diagnostics = [
        *errors.beyond_level(np.isinf(critical), alpha),
        *errors.no_width((critical == 0) & ~null.sides.any()),
    ]
    return Tested(decision, notes + null.notes(diagnostics, jointly=True))


def wald_test(source: Uncertainty, null: Restrictions, alpha: float, name: str = "") -> Tested:
    """Corollary 3.7, at one quantile."""
    with null.naming_singularity(name):
        (gap, deviations, covariance, left_out), notes = _together(source, null, "bootstrap")
        df = len(null.names) - int(left_out[0])
        if not df:
            return Tested(UNBOUNDED, notes, len(null.names))
        found = paper.wald_test(gap[0], covariance[0], alpha, df)
    is_used = np.isfinite(covariance[0].diagonal())
    least, is_endless = _lost(np.isinf(deviations[:, 0, is_used]).any(axis=1), alpha)
    critical = np.inf if is_endless else found.critical_value
    notes += null.notes(errors.beyond_level(np.array(is_endless), alpha), jointly=True)
    return Tested(Decision(found.statistic, critical, max(found.pvalue, float(least))), notes, df)


def _together(
    source: Uncertainty, null: Restrictions, weight: str
) -> tuple[Weighted, list[Diagnostic]]:
    found, h = source.together(null, weight), len(null.names)
    diagnostics = [
        *source.diagnostics(null, h > 1, min(len(null.mix), DISTINCT)),
        *errors.left_out(found.left_out[:, None], h),
    ]
    return found, null.notes(diagnostics, jointly=True)


def _one_by_one(
    source: Drawn, null: Restrictions, weight: str, each: bool = False
) -> tuple[Weighted, list[Diagnostic]]:
    """For a statistic that takes each restriction by itself: the weight is diagonal, and infinite
    for one that the data do not bound."""
    (error, deviations), given = source.each(null), source.weight(null, weight)
    variances = error**2 if given is None else given.diagonal(axis1=1, axis2=2)
    matrix = np.zeros((*error.shape, error.shape[1]))
    np.einsum("kii->ki", matrix)[:] = np.where(np.isinf(error), np.inf, variances)
    tests = min(len(null.mix), DISTINCT) * (1 if each else len(null.names))
    diagnostics = source.diagnostics_of_each(null, error, tests)
    found = Weighted(null.gap(source.params), deviations, matrix, np.isinf(error).sum(axis=1))
    return found, null.notes(diagnostics)
