"""The optimality conditions, computed from the data on all rows.

Coefficients are optimal if some scores, tau where the residual is positive, tau - 1 where it is
negative and anything between where it is zero, make the gradient vanish. The basis inverse only
proposes the coefficients and the basic rows' scores: both are checked against the rows themselves.
"""

import math

from qrlib.core.arrays import Floats
from qrlib.core.simplex.basis import measure_edges
from qrlib.core.simplex.jit import routine, step
from qrlib.core.simplex.matrix import (
    add_combination,
    add_dense_sums,
    add_row,
    add_sparse_product,
    add_sparse_sums,
    copy,
    dense_product,
    dot,
    fill,
    row_residual,
)
from qrlib.core.simplex.pricing import slope_tolerance
from qrlib.core.simplex.state import EMPTY, State

BLOCK = 1024  # rows whose columns stay in the cache between their residuals and their gradient

# The outcome has a spread near 1. Residuals are pushed away from zero by up to this much while
# pivoting, so that no two rows tie and no sequence of pivots can repeat.
JITTER = 1e-11


@step
def interpolate(state: State, rounding: float) -> bool:
    """Solve for the coefficients by iterative refinement. Return whether the basic rows fit."""
    basis, misfit = state.basis, state.scratch.vector
    for attempt in range(4):
        fits = True
        for slot in range(len(misfit)):
            misfit[slot] = 0.0
            if basis.row[slot] != EMPTY:
                misfit[slot], size = row_residual(state, basis.row[slot])
                fits &= abs(misfit[slot]) <= 0.01 * rounding * size
        if fits or attempt == 3:
            break
        for c in range(len(misfit)):
            state.coef[c] += dot(basis.inverse[c], misfit)
    return fits


@step
def settle_scores(state: State, first: int, fitted: Floats, rounding: float, reach: float) -> None:
    """Finish a block's residuals, and give each row the score of its sign.

    A residual that is zero up to rounding may have either score, and keeps the one it has.
    """
    y, resid, score = state.y[first:], state.rows.resid[first:], state.rows.score[first:]
    above, below, doubtful = state.tau, state.tau - 1.0, 0
    for i in range(len(fitted)):
        r, s = resid[i] - fitted[i], score[i]
        wrong, clear = s * r < 0.0, abs(r) > rounding * (abs(y[i]) + reach)
        resid[i], score[i] = r, (above if r > 0.0 else below) if wrong & clear else s
        doubtful += wrong & ~clear
    if doubtful:
        for i in range(len(fitted)):
            if score[i] * resid[i] < 0.0:
                _, size = row_residual(state, first + i)
                if abs(resid[i]) > rounding * size:
                    score[i] = above if resid[i] > 0.0 else below


@step
def sum_scores(state: State, rounding: float) -> None:
    """Compute every residual and score, and the sum of score x row less the linear term."""
    matrix, rows, gradient = state.design.matrix, state.rows, state.scratch.gradient
    reach = 1.0  # no entry of the design exceeds 1, so this bounds each row's size
    for c in range(len(gradient)):
        gradient[c] = -state.linear[c]
        reach += abs(state.coef[c])
    copy(state.y, rows.resid)
    add_sparse_product(matrix, -1.0, state.coef, rows.resid)
    for first in range(0, len(state.y), BLOCK):
        fitted = state.scratch.rate[: min(BLOCK, len(state.y) - first)]
        dense_product(matrix.dense, state.coef, first, fitted)
        settle_scores(state, first, fitted, rounding, reach)
        add_dense_sums(matrix.dense, first, rows.score[first : first + len(fitted)], gradient)
    add_sparse_sums(matrix, rows.score, gradient)


@step
def measure_slack(state: State) -> None:
    copy(state.fences.limit, state.fences.slack)
    add_combination(-1.0, state.coef, state.fences.normal, state.fences.slack)


@step
def settle_fences(state: State, rounding: float) -> None:
    """Put each fence on the side of its slack, and add those that were passed to the gradient."""
    fences, n = state.fences, len(state.y)
    measure_slack(state)
    for k in range(len(fences.side)):
        if fences.side[k] * fences.slack[k] < -rounding * abs(fences.limit[k]):
            fences.side[k] *= -1.0
        if fences.side[k] < 0.0:
            add_row(state, n + k, -fences.slope, state.scratch.gradient)


@step
def balance(state: State) -> bool:
    """Solve for the duals by iterative refinement. Return whether they cancel the gradient."""
    basis, defect = state.basis, state.scratch.vector
    fill(basis.dual, 0.0)
    copy(state.scratch.gradient, defect)
    allowed = slope_tolerance(state) * (1.0 + math.sqrt(dot(defect, defect)))
    for _ in range(3):
        add_combination(-1.0, defect, basis.inverse, basis.dual)
        copy(state.scratch.gradient, defect)
        for slot in range(len(defect)):
            if basis.row[slot] == EMPTY:
                defect[slot] += basis.dual[slot]
            else:
                add_row(state, basis.row[slot], basis.dual[slot], defect)
        if dot(defect, defect) <= (0.1 * allowed) ** 2:
            return True
    return False


@routine
def audit(state: State, rounding: float) -> bool:
    """Recompute the vertex from its rows. Return False if the inverse is too inexact for that.

    After True, the vertex is certified as soon as every dual lies in its range.
    """
    if not interpolate(state, rounding):
        return False
    sum_scores(state, rounding)
    settle_fences(state, rounding)
    measure_edges(state)
    return balance(state)


@routine
def separate_ties(resid: Floats, score: Floats, jitter: Floats) -> None:
    """Move every residual a little further to the side of its score."""
    for i in range(len(resid)):
        distance = abs(resid[i]) if score[i] * resid[i] >= 0.0 else 0.0
        resid[i] = math.copysign(distance + JITTER * jitter[i] * (1.0 + distance), score[i])
