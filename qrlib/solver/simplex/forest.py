"""The keys, as a forest of levels.

A row joins its two levels, as an arc joins two nodes. A level's key joins it to its *parent*, and
fixes its effect once the parent's and the shared coefficients are known. The roots are the ground
and the open levels. So effects are solved for from the roots down, and duals from the leaves up.
With one factor, every parent is the ground.
"""

import numpy as np

from qrlib.solver.arrays import Floats
from qrlib.solver.simplex.jit import ONE, ZERO, routine, signed, step
from qrlib.solver.simplex.matrix import add_row, add_shared, copy, levels_of, outcome, row_product
from qrlib.solver.simplex.state import OPEN, Basis, Rows, State


@routine
def hang(state: State, level: int) -> None:
    """Hang a level from the other level of its new key."""
    basis = state.basis
    one, entry, other, link = levels_of(state, basis.keys.row[level])
    if one != level:
        entry, other, link = link, one, entry
    if entry == 0.0:  # a wide fence, whose last entry is this level's
        entry = state.fences.value[state.fences.start[basis.keys.row[level] - len(state.y) + 1] - 1]
    basis.entry[level], basis.parent[level], basis.link[level] = entry, other, link
    basis.keys.size[level] = 1.0 / entry**2


@routine
def top_down(state: State, rows: Rows) -> int:
    """List in the scratch the levels of `rows`, each after its parent unless that is open.

    Return their number.
    """
    levels, seconds, listed = rows.levels[: rows.used[1]], rows.table.seconds, state.scratch.listed
    if seconds == 0:
        copy(levels, listed[: len(levels)])
        return len(levels)
    keys, parent, is_listed, count = (
        state.basis.keys.row,
        state.basis.parent,
        state.scratch.speed,
        0,
    )
    for start in range(seconds):
        level, first = start, count
        while keys[level] != OPEN and not is_listed[level]:
            listed[count], is_listed[level] = level, 1.0
            level, count = parent[level], count + 1
        for at in range((count - first) // 2):
            listed[first + at], listed[count - 1 - at] = listed[count - 1 - at], listed[first + at]
    for level in levels:  # the rest are leaves
        listed[count] = level
        count += not is_listed[level]
        is_listed[level] = 0.0
    return count


@routine
def follow_keys(state: State, coef: Floats, is_loose: bool) -> None:
    """Give each level with a key the effect that fits it.

    With `is_loose`, coef is a direction: it moves the keys that must be released, and no others.
    """
    basis, keys, shared = state.basis, state.basis.keys, state.layout.shared
    for level in state.scratch.listed[: top_down(state, state.rows)]:
        key, c = keys.row[level], shared + level
        if key >= 0:
            coef[c], target = 0.0, 0.0 if is_loose else outcome(state, key)
            coef[c] = (target - row_product(state, key, coef)[0]) / basis.entry[level]
        if is_loose and key != OPEN and keys.low[level] == keys.high[level]:
            coef[c] += state.layout.tie_cost[c]


@routine
def eliminate(state: State, vector: Floats, factor: float, in_keys: Floats) -> None:
    """Subtract keys from a vector until it is zero in their levels; add up factor x how often."""
    basis = state.basis
    for at in range(top_down(state, state.rows) - 1, -1, -1):
        level = state.scratch.listed[at]
        amount = vector[state.layout.shared + level]
        if basis.keys.row[level] != OPEN and amount != 0.0:
            times = amount / basis.entry[level]
            in_keys[level] += factor * times
            add_row(state, basis.keys.row[level], -times, vector)


@step
def add_to_changes(state: State, rows: Rows, row: int, dual: float, tilt: float) -> None:
    """Add multiples of a row's shared entries to the scratch's two changes."""
    table, change, cost_change = rows.table, state.scratch.change, state.scratch.cost_change
    if 0 <= row < len(state.y) and not len(table.value):
        i = rows.place[row]
        for j in range(len(table.dense)):
            value = table.dense[j, i]
            change[j] += dual * value
            cost_change[j] += tilt * value
    else:
        add_shared(state, rows, row, dual, change)
        if tilt:
            add_shared(state, rows, row, tilt, cost_change)


@step
def is_lower(basis: Basis, level: int, other: int) -> bool:
    """Whether a level is the one to climb from, on the way to where it meets another."""
    keys = basis.keys.row
    return keys[other] == OPEN or (
        keys[level] != OPEN and basis.branch[level] < basis.branch[other]
    )


@routine
def carry(
    state: State, rows: Rows, ends: tuple[int, float, int, float], dual: float, tilt: float
) -> None:
    """Let the keys between two levels cancel a change of the dual and tilt of a row joining them.

    What is left for the slots to cancel waits in the scratch's two changes.
    """
    basis, keys, scratch = state.basis, state.basis.keys, state.scratch
    level, amount, other, its_amount = ends
    while level != other:
        if is_lower(basis, other, level):
            level, amount, other, its_amount = other, its_amount, level, amount
        if keys.row[level] == OPEN:
            scratch.change[basis.place[level]] += amount * dual
            scratch.cost_change[basis.place[level]] += amount * tilt
            scratch.change[basis.place[other]] += its_amount * dual
            scratch.cost_change[basis.place[other]] += its_amount * tilt
            break
        times = -amount / basis.entry[level]
        keys.dual[level] += times * dual
        keys.tilt[level] += times * tilt
        add_to_changes(state, rows, keys.row[level], times * dual, times * tilt)
        level, amount = basis.parent[level], times * basis.link[level]


@step
def recount(basis: Basis, level: int, other: int, gain: int) -> None:
    """Count a branch of `gain` levels below one level, and no longer below another."""
    while level != other:
        if is_lower(basis, other, level):
            level, other, gain = other, level, -gain
        basis.branch[level] += gain
        if basis.keys.row[level] == OPEN:
            basis.branch[other] -= gain
            break
        level = basis.parent[level]


@step
def cut_branch(state: State, rows: Rows, level: int, speed: float) -> tuple[int, int]:
    """Move a level at some speed, and its branch with it so that their keys stay on the plane.

    List the branch's levels with their speeds, and the rows that join it to other levels with
    their rates, all in the scratch. Return how many there are of each.
    """
    basis, table, scratch = state.basis, rows.table, state.scratch
    listed, speeds, cut, rate = scratch.listed, scratch.speed, scratch.cut, scratch.rate
    listed[0], speeds[level], size, count, at = level, speed, 1, ZERO, 0
    while at < size:
        level, at = signed(listed[at]), at + 1
        side = signed(level < table.seconds)
        numbers = table.by_second if side else state.layout.counting
        entry, speed, has_children = table.entry[side], speeds[level], basis.branch[level] > 1
        own = numbers[table.first[level] : table.end[level]]
        for i in own:
            cut[count], rate[i] = i, speed * entry[i]
            count += ONE
        for i in own[: len(own) * has_children]:
            other = table.level[1 - side, i]
            if basis.keys.row[other] == rows.source[i]:
                listed[size], speeds[other] = other, -rate[i] / basis.entry[other]
                size += 1
    if size > 1:  # drop the rows within the branch
        listing, count, main, second = count, ZERO, table.level[0], table.level[1]
        for i in cut[:listing]:
            cut[count] = i
            count += np.uint64(speeds[main[i]] * speeds[second[i]] == 0.0)
    return size, signed(count)
