"""One pivot, and a run of them."""

import math

from qrlib.core.simplex.basis import edge_size, exchange, read_edge
from qrlib.core.simplex.jit import outline, routine, step
from qrlib.core.simplex.linesearch import (
    add_fence_kinks,
    enough_kinks,
    local_kinks,
    local_rates,
    weighted_select,
)
from qrlib.core.simplex.matrix import (
    add_combination,
    add_multiple,
    add_row,
    add_sparse_product,
    add_sparse_row,
    dense_product,
    fill,
)
from qrlib.core.simplex.pricing import (
    NO_SLOT,
    best_slot,
    next_local_slot,
    rate_slot,
    slope_tolerance,
)
from qrlib.core.simplex.state import EMPTY, Rows, State

# A row that moves this slowly, relative to a typical row, stands still but for rounding. It must
# not enter the basis, which would become singular.
STILL = 1e-10


@step
def cross_kinks(state: State, rows: Rows, count: int) -> None:
    """Change the scores of the first kinks' rows, and the duals with them."""
    scratch, fences, dense = state.scratch, state.fences, rows.matrix.dense
    change, n = scratch.vector, len(state.y)
    fill(change, 0.0)
    for i in scratch.kink_row[:count]:
        if i >= n:
            add_row(state, i, -fences.slope * fences.side[i - n], change)
            fences.side[i - n] *= -1.0
            continue
        jump = -math.copysign(1.0, rows.score[i])
        rows.score[i] = state.tau - (jump < 0.0)
        for j in range(dense.shape[0]):
            change[j] += jump * dense[j, i]
        if len(change) > dense.shape[0]:
            add_sparse_row(state.design, rows.source[i], jump, change)
    add_combination(-1.0, change, state.basis.inverse, state.basis.dual)


@step
def release(state: State, rows: Rows, slot: int, direction: float) -> None:
    """Give the slot's row the score of the side that it leaves to."""
    basis, n = state.basis, len(state.y)
    row, score = basis.row[slot], basis.low[slot] if direction > 0.0 else basis.high[slot]
    basis.dual[slot] -= score
    if row >= n:
        state.fences.side[row - n] = -direction
    elif row != EMPTY:
        rows.score[rows.place[row]] = score


@step
def admit(state: State, rows: Rows, slot: int, i: int) -> None:
    """Turn the entering row's score into the slot's dual."""
    basis, fences, n = state.basis, state.fences, len(state.y)
    if i >= n:
        basis.dual[slot] += fences.slope * min(fences.side[i - n], 0.0)
        basis.low[slot], basis.high[slot] = -fences.slope, 0.0
        fences.side[i - n] = fences.slack[i - n] = 0.0
    else:
        basis.dual[slot] += rows.score[i]
        basis.low[slot], basis.high[slot] = state.tau - 1.0, state.tau
        rows.score[i] = rows.resid[i] = 0.0


@outline
def pivot(state: State, rows: Rows, m: int, slot: int, direction: float, descent: float) -> bool:
    """Follow an edge to the next vertex. Return False, with nothing changed, if it has no end."""
    scratch, n = state.scratch, len(state.y)
    size, local = edge_size(state.basis, slot), state.basis.dense_size[slot] == 0.0
    noise = slope_tolerance(state) * math.sqrt(size)
    need, least_rate = max(descent - noise, noise), STILL * math.sqrt(size / n)

    support, moved = read_edge(state, slot, direction), 0
    if local:
        moved = local_rates(state, rows, support)
        count, horizon = local_kinks(scratch, rows, moved, least_rate), math.inf
    else:
        dense_product(rows.matrix.dense, scratch.edge, 0, scratch.rate[:m])
        add_sparse_product(rows.matrix, 1.0, scratch.edge, scratch.rate)
        count, horizon = enough_kinks(state, rows, m, size, need, least_rate)
    if count == 0 and descent == 0.0:  # a mere tie is no reason to run off to a fence
        return False
    if m == n:  # a working set has no fences
        count = add_fence_kinks(state, support, count, horizon, STILL * math.sqrt(size))
    last = weighted_select(scratch.kink_row, scratch.kink_time, scratch.kink_gain, count, need)
    if last == count:
        return False

    time, entering = max(scratch.kink_time[last], 0.0), int(scratch.kink_row[last])
    cross_kinks(state, rows, last)
    release(state, rows, slot, direction)
    if local:
        for at in range(moved):
            rows.resid[scratch.moved[at]] -= time * scratch.moved_rate[at]
    else:
        add_multiple(-time, scratch.rate, rows.resid[:m])
    if m == n:
        add_multiple(-time, state.fences.rate, state.fences.slack)
    row = entering if entering >= n else int(rows.source[entering])
    exchange(state, slot, direction, support, row)
    admit(state, rows, slot, entering)
    return True


@routine
def descend(state: State, rows: Rows, m: int, local_only: bool, most: int) -> bool:
    """Pivot on the first m of `rows`, at most `most` times. Return False at an edge without end."""
    slot = NO_SLOT
    for _ in range(most):
        slot = next_local_slot(state, slot) if local_only else best_slot(state)
        if slot == NO_SLOT:
            break
        _, direction, descent = rate_slot(state.basis, slot, slope_tolerance(state))
        if not pivot(state, rows, m, slot, direction, descent):
            if descent > 0.0 or m < len(state.y):
                return False
            state.basis.endless[slot] = True
    return True
