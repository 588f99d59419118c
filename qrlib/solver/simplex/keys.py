"""Pivots among the keys, which leave the inverse as it is.

A key's edge moves only the branch of levels that hangs from it, and so only the rows that join
that branch to other levels. Releasing it is a search for a weighted quantile among those. This is
the network simplex method; with one factor, a branch is a single level.
"""

import numpy as np

from qrlib.solver.simplex.basis import admit, copy_slot, holds_wide_fence, release
from qrlib.solver.simplex.forest import add_to_changes, carry, cut_branch, hang, recount
from qrlib.solver.simplex.jit import ZERO, routine, signed, step
from qrlib.solver.simplex.linesearch import add_fence_kink, needs_fences, weighted_select
from qrlib.solver.simplex.matrix import add_combination, add_table_row, fill, is_wide, table_levels
from qrlib.solver.simplex.pricing import gain_needed, rate_slot, slope_tolerance
from qrlib.solver.simplex.state import NONE, Rows, State

# A key's merit is its descent for each level that its edge would move. A sweep over the levels
# releases the keys that have this share of the best merit in the sweep before.
SHARE, FIRST_MERIT = 0.25, 0.1
TIE = 1e-3  # added to each descent, so that level edges get their turn too
SWEEPS = 2000  # then the slots get their turn, whatever is left


@step
def change_score(state: State, rows: Rows, i: int, score: float) -> None:
    """Give one of `rows` a score. The keys' duals follow; the slots' wait in the scratch change."""
    jump, rows.score[i] = score - rows.score[i], score
    add_table_row(rows.table, i, jump, state.scratch.change)
    if len(rows.table.level):
        carry(state, rows, table_levels(rows.table, i), jump, 0.0)


@step
def find_end(
    state: State, rows: Rows, level: int, direction: float, descent: float, count: int, fenced: bool
) -> int:
    """The place of the kink, among those of `count` cut rows, that ends a key's edge; or NONE."""
    scratch, fences, score, rate = state.scratch, state.fences, rows.score, state.scratch.rate
    kink_row, kink_time, kink_gain = scratch.kink_row, scratch.kink_time, scratch.kink_gain
    speed, kinks = direction / state.basis.entry[level], ZERO
    for i in scratch.cut[:count]:
        kink_row[kinks] = i
        kinks += np.uint64(score[i] * rate[i] > 0.0)
    for at in range(kinks):
        i = kink_row[at]
        kink_time[at], kink_gain[at] = rows.resid[i] / rate[i], abs(rate[i])
    need = gain_needed(state, descent, speed * speed)
    last = weighted_select(kink_row, kink_time, kink_gain, signed(kinks), need)
    if last < signed(kinks):
        return last
    k = fences.own[signed(speed > 0.0), level] if fenced and len(fences.limit) else NONE
    if k == NONE or descent == 0.0 or state.basis.branch[level] > 1:
        return NONE
    speed *= fences.value[fences.start[k + 1] - 1]
    if fences.side[k] <= 0.0 or speed <= 0.0:
        return NONE
    add_fence_kink(state, k, speed, last)
    return last


@step
def regraft(state: State, level: int, inner: int, outer: int) -> None:
    """Turn a level's branch over, to hang from an outer level by an inner one, which has no key."""
    basis, path, size, length = state.basis, state.scratch.listed, state.basis.branch[level], 0
    recount(basis, outer, basis.parent[level], size)
    while inner != level:
        path[length], inner, length = inner, basis.parent[inner], length + 1
    for at in range(length - 1, -1, -1):
        child = signed(path[at])
        copy_slot(basis.keys, child, basis.keys, level)
        hang(state, level)
        basis.branch[level], basis.keys.endless[level] = size - basis.branch[child], False
        level = child
    basis.branch[level] = size


@step
def move_branch(
    state: State, rows: Rows, level: int, direction: float, descent: float, fenced: bool
) -> bool:
    """Follow a key's edge to the next vertex. Return False, with no change, if it has no end."""
    basis, keys, scratch, n = state.basis, state.basis.keys, state.scratch, len(state.y)
    size, count = cut_branch(state, rows, level, direction / basis.entry[level])
    last = find_end(state, rows, level, direction, descent, count, fenced)
    entering, inner, outer = signed(scratch.kink_row[max(last, 0)]), level, len(state.layout.total)
    if last != NONE and entering < n:
        inner, _, outer, _ = table_levels(rows.table, entering)
        if scratch.speed[inner] == 0.0:
            inner, outer = outer, inner
    for moved in scratch.listed[:size]:
        scratch.speed[moved] = 0.0
    if last == NONE or needs_fences(state, rows, entering):
        return False
    if is_wide(state, keys.row[outer]):  # a level that one holds must stay a leaf
        return False

    time, resid, rate = max(scratch.kink_time[last], 0.0), rows.resid, scratch.rate
    for i in scratch.cut[:count]:
        resid[i] -= time * rate[i]
    for i in scratch.kink_row[:last]:
        change_score(state, rows, i, state.tau - (rows.score[i] > 0.0))
    release(state, rows, keys, level, direction)
    # The entering row takes over what is left of the key's dual and tilt.
    if entering < n:
        share = direction / rate[entering]
        dual, tilt = share * keys.dual[level], share * keys.tilt[level]
        add_to_changes(state, rows, rows.source[entering], dual, tilt)
        carry(state, rows, table_levels(rows.table, entering), dual, tilt)
    else:
        fences, k = state.fences, entering - n
        share = basis.entry[level] / fences.value[fences.start[k + 1] - 1]
        dual, tilt = share * keys.dual[level], share * keys.tilt[level]
        add_to_changes(state, rows, entering, dual, tilt)
        for at in range(fences.split[k], fences.start[k + 1]):
            own = signed(fences.column[at]) - state.layout.shared
            carry(state, rows, (own, fences.value[at], outer, 0.0), dual, tilt)
    if rows.table.seconds:
        regraft(state, level, inner, outer)
    keys.dual[inner], keys.tilt[inner] = dual, tilt
    admit(state, rows, keys, inner, entering)
    hang(state, inner)
    return True


@step
def settle_key(state: State, rows: Rows, level: int, fenced: bool, sees_all: bool) -> bool:
    """Descend, and then perhaps step to the cheaper end of a tie. Return False if that is stuck."""
    keys, tolerance, turn = state.basis.keys, slope_tolerance(state), 1.0
    for _ in range(3):
        wanted, direction, descent = rate_slot(keys, level, tolerance)
        if not wanted:
            break
        if move_branch(state, rows, level, turn * direction, descent, fenced):
            if rows.table.seconds:  # the level has another branch now, and so another merit
                break
            turn = 1.0
        elif turn > 0.0 and descent == 0.0 and keys.low[level] == keys.high[level]:
            turn = -1.0  # a key that has to be released may leave to either side of a tie
        else:
            keys.endless[level] = sees_all and descent == 0.0
            state.scratch.is_stuck[level] = fenced and descent > 0.0
            return bool(keys.endless[level])
    return True


@routine
def settle_levels(state: State, rows: Rows, fenced: bool, enough: float) -> bool:
    """Move the effects toward their best places among `rows`, until no key's merit is `enough`.

    Return False if some have no best place. `fenced` says that `rows` are all rows, and that the
    fences' slack is up to date.
    """
    basis, scratch, keys, count = state.basis, state.scratch, state.basis.keys, state.basis.used[0]
    change, cost_change = scratch.change[:count], scratch.cost_change[:count]
    fill(change, 0.0)
    fill(cost_change, 0.0)
    tolerance, least = slope_tolerance(state), FIRST_MERIT if rows.table.seconds else 0.0
    sees_all = fenced and not holds_wide_fence(state)
    for _ in range(SWEEPS):
        settled, most = True, 0.0
        for level in rows.levels[: rows.used[1]]:
            if state.stop[0]:
                return False
            wanted, _, descent = rate_slot(keys, level, tolerance)
            merit = (descent + TIE) / basis.branch[level] if wanted else 0.0
            if wanted and merit >= least and not settle_key(state, rows, level, fenced, sees_all):
                settled = False
            else:
                most = max(most, merit)
        if most <= enough or not rows.table.seconds:  # one factor's levels do not affect each other
            break
        least = max(SHARE * most, enough)
    add_combination(-1.0, change, basis.inverse, basis.slots.dual[:count])
    add_combination(-1.0, cost_change, basis.inverse, basis.slots.tilt[:count])
    return settled
