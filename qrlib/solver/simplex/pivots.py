"""One pivot, and a run of them.

An *exact* run is the simplex method as it stands, on all rows, keys and fences. A *quick* run
releases no key and sees no fence ahead, and it lets effects move as if no wide fence were basic.
That leads to the same solution where no fence is near, or an effect far from its rows holds one.
"""

import math

from qrlib.solver.simplex.basis import (
    admit,
    close_levels,
    exchange,
    holds_wide_fence,
    open_levels,
    refresh,
    release,
)
from qrlib.solver.simplex.certificate import balance, sum_scores
from qrlib.solver.simplex.jit import routine, signed, step
from qrlib.solver.simplex.keys import change_score
from qrlib.solver.simplex.linesearch import (
    add_fence_kinks,
    enough_kinks,
    measure_rates,
    needs_fences,
    weighted_select,
)
from qrlib.solver.simplex.matrix import add_combination, add_multiple, fill, levels_of
from qrlib.solver.simplex.pricing import best_slot, gain_needed, rate_slot, slope_tolerance
from qrlib.solver.simplex.state import NONE, Rows, State

# A row that moves this slowly, relative to a typical row, stands still but for rounding. It must
# not enter the basis, which would become singular.
STILL = 1e-10


@step
def cross_kinks(state: State, rows: Rows, count: int) -> None:
    """Change the scores of the first kinks' rows, and the duals with them."""
    basis, n = state.basis, len(state.y)
    change = state.scratch.change[: basis.used[0]]
    fill(change, 0.0)
    for i in state.scratch.kink_row[:count]:
        if i >= n:
            state.fences.side[i - n] *= -1.0  # the run is exact, and finds its duals afresh
        else:
            change_score(state, rows, i, state.tau - (rows.score[i] > 0.0))
    add_combination(-1.0, change, basis.inverse, basis.slots.dual[: len(change)])


@step
def pivot(
    state: State, rows: Rows, slot: int, direction: float, descent: float, exact: bool
) -> bool:
    """Follow an edge to the next vertex. Return False, with nothing changed, if it has no end."""
    basis, scratch, n, m = state.basis, state.scratch, len(state.y), rows.used[0]
    size = basis.slots.size[slot]
    need, least_rate = gain_needed(state, descent, size), STILL * math.sqrt(size / n)
    for place in range(basis.used[0]):
        scratch.vector[basis.column[place]] = direction * basis.inverse[place, slot]
    measure_rates(state, rows, m)
    count, horizon = enough_kinks(state, rows, m, size, need, least_rate)
    if exact and (count > 0 or descent > 0.0):  # a mere tie is no reason to run off to a fence
        count = add_fence_kinks(state, count, horizon, STILL * math.sqrt(size))
    last = weighted_select(scratch.kink_row, scratch.kink_time, scratch.kink_gain, count, need)
    if last == count or (not exact and needs_fences(state, rows, scratch.kink_row[last])):
        return False

    time, entering = max(scratch.kink_time[last], 0.0), signed(scratch.kink_row[last])
    row = entering if entering >= n else signed(rows.source[entering])
    left, joined = levels_of(state, basis.slots.row[slot]), levels_of(state, row)
    if len(state.layout.total):
        if not (open_levels(state, joined[0]) and open_levels(state, joined[2])):
            return False
        if exact:
            refresh(state)
    cross_kinks(state, rows, last)
    add_multiple(-time, scratch.rate, rows.resid[:m])
    if exact:
        add_multiple(-time, state.fences.rate, state.fences.slack)
    release(state, rows, basis.slots, slot, direction)
    exchange(state, slot, row)
    admit(state, rows, basis.slots, slot, entering)
    fill(basis.slots.endless[: basis.used[0]], False)
    if len(state.layout.total):
        close_levels(state, left[0])
        close_levels(state, left[2])
        if exact or holds_wide_fence(state):  # the new row may end at a level that had none
            close_levels(state, joined[0])
            close_levels(state, joined[2])
    return True


@routine
def descend(state: State, rows: Rows, most: int, exact: bool, level: int) -> bool:
    """Pivot on `rows`, at most `most` times. Return False at an edge without end.

    An exact run begins with the key of `level`, unless that is NONE.
    """
    basis, tolerance = state.basis, slope_tolerance(state)
    for count in range(most):
        if state.stop[0]:
            return False
        slot, merit = best_slot(state, False)
        if exact and level == NONE:
            level, key_merit = best_slot(state, True)
            # A forest's keys are steep for their size, and would never leave the slots a turn.
            may_win = count % 2 == 1 or rows.table.seconds == 0
            level = level if slot == NONE or (may_win and key_merit > merit) else NONE
        if level != NONE:
            _, direction, descent = rate_slot(basis.keys, level, tolerance)
            if not open_levels(state, level):
                return False
            slot = basis.used[0] - 1
            refresh(state)
        elif slot != NONE:
            _, direction, descent = rate_slot(basis.slots, slot, tolerance)
        else:
            break
        if not pivot(state, rows, slot, direction, descent, exact):
            basis.slots.endless[slot] = descent == 0.0 and rows.used[0] == len(state.y)
            is_stalled = not basis.slots.endless[slot]
            if level != NONE:
                close_levels(state, level)
            if is_stalled:
                return False
        elif exact:
            fill(basis.keys.endless, False)
            sum_scores(state, 0.0)
            balance(state)
        level = NONE
    return True
