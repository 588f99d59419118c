"""Fixed effects with few rows each: their bias, and where the split-panel jackknife fails."""

from collections.abc import Iterator, Sequence

import numpy as np

from qrlib.comparisons.sandwich import NORMAL
from qrlib.corrections.leverage import ClusterMoments, Leverage, residual_sizes
from qrlib.corrections.splitpanel import Split
from qrlib.messages import Diagnostic, span
from qrlib.solver.estimate import Estimate
from qrlib.solver.problem import Problem

# A term moves the outcome's spread if its t statistic passes CLEAR. The bias of its estimate, in
# standard errors, is then about SHRINKAGE x t x the normal quantile / (tau (1 - tau) rows a level).
CLEAR, SHRINKAGE, BIAS = 2.6, 0.3, 0.4
# The jackknife may leave LEFT x tau (1 - tau) of that, in its own wider standard errors.
LEFT = 1.2
SHORT = 0.25  # the share of rows that may lie in halves too short for the quantile, or in no half
WEAKER = 5.0  # how many times a term's variance may rise in the halves; a trend's rises 4 times


def short_levels(
    estimates: Sequence[Estimate], leverage: Leverage, split: Split | None = None
) -> Iterator[Diagnostic]:
    """A fixed effect that is fitted on few rows draws every quantile's slopes toward the median's.

    That matters only for a term whose effect varies with the quantile, as it moves the spread.
    """
    problem = estimates[0].problem
    if problem.columns.sparse is None:
        return
    sizes = residual_sizes(problem)
    sums = [np.bincount(leverage.ways[0], z * sizes) for z in leverage.net]
    by_cluster = leverage.moments.axes @ np.array(sums)
    t = np.abs(by_cluster.sum(axis=1)) / np.maximum(np.linalg.norm(by_cluster, axis=1), 1e-300)
    taus = np.array([[fit.tau] for fit in estimates])
    distance = np.abs([[NORMAL.inv_cdf(fit.tau)] for fit in estimates])
    cut = split.problem.n_coef - problem.n_coef if split else 0
    mended = cut * (1 - LEFT * taus * (1 - taus))
    bias = SHRINKAGE * t * distance / (taus * (1 - taus)) * (problem.n_coef - mended) / problem.nobs
    remedy = "Use bootstrap(debias=True), with quantreg(..., time=) and the effects after the bar."
    yield Diagnostic(
        (t > CLEAR) & (bias > BIAS) & (_too_short(estimates, split) <= SHORT if split else True),
        f"The estimate {'may still be' if split else 'is'} biased toward the median's for WHERE, "
        "so intervals miss: the effect varies with the quantile, and there are only "
        f"{problem.nobs / problem.n_coef:.3g} rows for each fixed effect.",
        "The correction removes only most of that: use longer panels." if split else remedy,
    )


def _rows_in_levels(problem: Problem, factor: int) -> np.ndarray:
    """For each row, the size of its level."""
    return np.bincount(problem.effects[factor])[problem.effects[factor]]


def _too_short(estimates: Sequence[Estimate], split: Split) -> np.ndarray:
    """By quantile, the share of rows in a half that expects less than one row beyond it."""
    informs = _rows_in_levels(estimates[0].problem, split.factor) > 1
    rows = _rows_in_levels(split.problem, split.factor)[informs]
    return np.array([[np.mean(rows * min(e.tau, 1 - e.tau) < 1 - 1e-9)] for e in estimates])


def poor_halves(
    estimates: Sequence[Estimate], split: Split, whole: ClusterMoments, halves: ClusterMoments
) -> Iterator[Diagnostic]:
    """Where the halves' bias is not twice the whole panel's."""
    rows, uncut = (_rows_in_levels(p, split.factor) for p in (split.problem, estimates[0].problem))
    short = _too_short(estimates, split)
    yield Diagnostic(
        short > SHORT,
        "The halves of the panel are too short for WHERE: "
        f"{span(short, short > SHORT, '.0%')} of the rows lie in a half that expects less than one "
        "row beyond the quantile. The bias correction then overshoots, and intervals miss.",
        "Use a quantile nearer the median.",
    )
    share = np.mean((rows == uncut)[uncut > 1])
    yield Diagnostic(
        np.array(share > SHORT),
        f"Part of the bias is left for WHERE: {share:.0%} of the rows belong to units with a "
        "single period, which cannot be cut in two.",
        "Give a finer time, or leave out those units.",
    )
    rise = (np.linalg.norm(halves.axes, axis=1) / np.linalg.norm(whole.axes, axis=1)) ** 2
    yield Diagnostic(
        rise > WEAKER,
        "The bias correction is unreliable for WHERE: the term varies mostly between the halves "
        f"of the panel, which keep only {span(1 / rise, rise > WEAKER, '.0%')} of its variation.",
        "Report it without debias.",
    )
