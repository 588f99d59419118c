"""The optimality conditions, computed from the data on all rows.

Coefficients are optimal if some scores, tau where the residual is positive, tau - 1 where it is
negative and anything between where it is zero, make the gradient vanish. The basis inverse only
proposes the coefficients and the basic rows' scores: both are checked against the rows themselves.
"""

import math

from qrlib.solver.arrays import Floats
from qrlib.solver.simplex.basis import express, holds_wide_fence, refresh
from qrlib.solver.simplex.forest import follow_keys
from qrlib.solver.simplex.jit import routine, step, vectorised
from qrlib.solver.simplex.matrix import (
    add_dense_sums,
    add_layers,
    add_row,
    copy,
    dense_product,
    dot,
    fence_products,
    is_wide,
    row_residual,
)
from qrlib.solver.simplex.pricing import slope_tolerance
from qrlib.solver.simplex.state import OPEN, State

BLOCK = 1024  # rows whose columns stay in the cache between their residuals and their gradient

# The outcome has a spread near 1. Residuals are pushed away from zero by up to this much while
# pivoting, so that no two rows tie and no sequence of pivots can repeat.
JITTER = 1e-11


@step
def interpolate(state: State, rounding: float) -> bool:
    """Solve for the coefficients by iterative refinement. Return whether the basic rows fit."""
    basis, wide = state.basis, holds_wide_fence(state)
    misfit = state.scratch.change[: basis.used[0]]
    for attempt in range(4):
        if wide:  # only then do the slots' rows depend on the keys' levels
            follow_keys(state, state.coef, False)
        fits = True
        for slot in range(len(misfit)):
            row, misfit[slot] = basis.slots.row[slot], 0.0
            if row >= 0:
                misfit[slot], size = row_residual(state, row)
                fits &= (
                    abs(misfit[slot]) <= (0.3 if is_wide(state, row) else 0.01) * rounding * size
                )
        if fits or attempt == 3:
            break
        for place in range(len(misfit)):
            state.coef[basis.column[place]] += dot(basis.inverse[place], misfit)
    if len(state.layout.total) and not wide:
        follow_keys(state, state.coef, False)
    return fits


@routine
def settle_doubtful(state: State, first: int, end: int, rounding: float) -> None:
    """Judge the residuals that are small and of the wrong sign by their own rows' rounding."""
    resid, score = state.rows.resid, state.rows.score
    for i in range(first, end):
        if score[i] * resid[i] < 0.0 and abs(resid[i]) > rounding * row_residual(state, i)[1]:
            score[i] = state.tau - (resid[i] < 0.0)


@vectorised
def settle_scores(state: State, first: int, fitted: Floats, rounding: float, reach: float) -> None:
    """Find a block's residuals, and give each row the score of its sign.

    A residual that is zero up to rounding may have either score, and keeps the one it has.
    """
    y, resid, score = state.y[first:], state.rows.resid[first:], state.rows.score[first:]
    above, below, doubtful = state.tau, state.tau - 1.0, 0
    for i in range(len(fitted)):
        r, s = y[i] - fitted[i], score[i]
        wrong, clear = s * r < 0.0, abs(r) > rounding * (abs(y[i]) + reach)
        resid[i], score[i] = r, (above if r > 0.0 else below) if wrong & clear else s
        doubtful += wrong & ~clear
    if doubtful:
        settle_doubtful(state, first, first + len(fitted), rounding)


@step
def add_sparse_sums(state: State, out: Floats) -> None:
    """out += the scores' sums in the sparse columns."""
    table, score, sums = state.layout.table, state.rows.score, out[state.layout.shared :]
    for layer in range(len(table.value)):
        column, value = table.column[layer], table.value[layer]
        for i in range(len(score)):
            out[column[i]] += value[i] * score[i]
    for level in range(table.seconds, len(table.first)):
        first, end = table.first[level], table.end[level]
        sums[level] += dot(table.entry[0][first:end], score[first:end])
    if table.seconds:
        for i in range(len(score)):
            sums[table.level[1, i]] += table.entry[1, i] * score[i]


@routine
def sum_scores(state: State, rounding: float) -> None:
    """Compute the sum of score x row, with the fences that were passed, less the linear term.

    Unless `rounding` is zero, every residual and score is first computed from the coefficients.
    """
    table, rows, gradient, n = state.layout.table, state.rows, state.scratch.gradient, len(state.y)
    reach = 1.0  # no entry of a row exceeds 1, so this bounds each row's size
    for c in range(len(state.coef)):
        gradient[c] = -state.linear[c]
        reach += abs(state.coef[c])
    effects = state.scratch.rest[state.layout.shared :]  # with a last one for the ground
    copy(state.coef[state.layout.shared :], effects[:-1])
    effects[-1] = 0.0
    for first in range(0, n, BLOCK):
        fitted = state.scratch.rate[: min(BLOCK, n - first)]
        if rounding:
            dense_product(table.dense, state.coef, first, fitted)
            add_layers(table.column, table.value, state.coef, first, fitted)
            add_layers(table.level, table.entry, effects, first, fitted)
            settle_scores(state, first, fitted, rounding, reach)
        add_dense_sums(table.dense, first, rows.score[first : first + len(fitted)], gradient)
    add_sparse_sums(state, gradient)
    for k in range(len(state.fences.side)):
        if state.fences.side[k] < 0.0:
            add_row(state, n + k, -state.fences.slope, gradient)


@step
def measure_slack(state: State) -> None:
    fences = state.fences
    fence_products(state, state.coef, fences.slack)
    for k in range(len(fences.slack)):
        fences.slack[k] = fences.limit[k] - fences.slack[k]


@step
def settle_fences(state: State, rounding: float) -> None:
    """Put each fence on the side of its slack."""
    fences = state.fences
    measure_slack(state)
    for k in range(len(fences.side)):
        if fences.side[k] * fences.slack[k] < -rounding * abs(fences.limit[k]):
            fences.side[k] *= -1.0


@routine
def balance(state: State) -> bool:
    """Solve for the tilts and, by iterative refinement, for the duals.

    Return whether the duals cancel the gradient.
    """
    slots, keys, gradient = state.basis.slots, state.basis.keys, state.scratch.gradient
    defect = state.scratch.vector
    for slot in range(state.basis.used[0]):
        slots.dual[slot] = slots.tilt[slot] = 0.0
    for level in range(len(keys.row)):
        keys.dual[level] = keys.tilt[level] = 0.0
    express(state, 1.0, state.layout.tie_cost, slots.tilt, keys.tilt)
    copy(gradient, defect)
    allowed = slope_tolerance(state) * (1.0 + math.sqrt(dot(defect, defect)))
    for _ in range(3):
        express(state, -1.0, defect, slots.dual, keys.dual)
        copy(gradient, defect)
        for slot in range(state.basis.used[0]):
            add_row(state, slots.row[slot], slots.dual[slot], defect)
        for level in range(len(keys.row)):
            if keys.row[level] != OPEN:
                add_row(state, keys.row[level], keys.dual[level], defect)
        if dot(defect, defect) <= (0.1 * allowed) ** 2:
            return True
    return False


@routine
def audit(state: State, rounding: float) -> bool:
    """Recompute the vertex from its rows. Return False if the inverse is too inexact for that.

    After True, the vertex is certified as soon as every dual lies in its range.
    """
    basis = state.basis
    refresh(state)
    if not math.isfinite(dot(basis.slots.size, basis.slots.size[: basis.used[0]])):
        return False
    if not interpolate(state, rounding):
        return False
    settle_fences(state, rounding)
    sum_scores(state, rounding)
    return balance(state)


@vectorised
def separate_ties(state: State) -> None:
    """Move every residual a little further to the side of its score."""
    resid, score, jitter = state.rows.resid, state.rows.score, state.layout.jitter
    for i in range(len(resid)):
        distance = abs(resid[i]) if score[i] * resid[i] >= 0.0 else 0.0
        resid[i] = math.copysign(distance + JITTER * jitter[i] * (1.0 + distance), score[i])
