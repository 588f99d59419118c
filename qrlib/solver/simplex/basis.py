"""The basis: starting one, writing a vector in terms of its rows, and exchanging one of them."""

from qrlib.solver.arrays import Floats
from qrlib.solver.simplex.forest import eliminate, hang
from qrlib.solver.simplex.jit import routine, step, vectorised
from qrlib.solver.simplex.matrix import (
    add_combination,
    add_row,
    add_shared,
    copy,
    fill,
    is_wide,
    levels_of,
)
from qrlib.solver.simplex.state import OPEN, PIN, Basis, Rows, Slots, State, Vertex

# An entry of the inverse that loses this many digits in a subtraction is a zero. Exact zeros keep
# the edge of an effect that runs far away from moving any other coefficient.
CANCELLED = 1e-11


@step
def copy_slot(source: Slots, i: int, out: Slots, j: int) -> None:
    out.row[j], out.low[j], out.high[j] = source.row[i], source.low[i], source.high[i]
    out.dual[j], out.tilt[j], out.size[j] = source.dual[i], source.tilt[i], source.size[i]
    out.endless[j] = source.endless[i]


@step
def pin(slots: Slots, slot: int, column: int) -> None:
    slots.row[slot], slots.endless[slot] = PIN - column, False
    slots.low[slot] = slots.high[slot] = 0.0


@step
def release(state: State, rows: Rows, slots: Slots, slot: int, direction: float) -> None:
    """Give a slot's row the score of the side that it leaves to."""
    row, n = slots.row[slot], len(state.y)
    score = slots.low[slot] if direction > 0.0 else slots.high[slot]
    slots.dual[slot] -= score
    if row >= n:
        state.fences.side[row - n] = -direction
    elif row >= 0:
        rows.score[rows.place[row]] = score


@step
def admit(state: State, rows: Rows, slots: Slots, slot: int, i: int) -> None:
    """Put one of `rows`, or a fence, into a slot, and turn its score into the slot's dual."""
    fences, n = state.fences, len(state.y)
    slots.endless[slot] = False
    if i >= n:
        slots.dual[slot] += fences.slope * min(fences.side[i - n], 0.0)
        slots.row[slot], slots.low[slot], slots.high[slot] = i, -fences.slope, 0.0
        fences.side[i - n] = fences.slack[i - n] = 0.0
    else:
        slots.dual[slot] += rows.score[i]
        slots.row[slot] = rows.source[i]
        slots.low[slot], slots.high[slot] = state.tau - 1.0, state.tau
        rows.score[i] = rows.resid[i] = 0.0


@routine
def empty_basis(state: State, keeps_keys: bool) -> None:
    """Discard the inverse, and pin its coefficients. Without `keeps_keys`, pin all the others."""
    basis, slots, shared = state.basis, state.basis.slots, state.layout.shared
    for slot in range(basis.used[0]):
        release(state, state.rows, slots, slot, -1.0)
    for level in range(len(state.layout.total)):
        if basis.keys.row[level] != OPEN:
            if keeps_keys:
                continue
            release(state, state.rows, basis.keys, level, -1.0)
        pin(basis.keys, level, shared + level)
        hang(state, level)
        basis.branch[level] = max(basis.branch[level], 1) if keeps_keys else 1
    basis.used[0], basis.density[0] = shared, 0.3
    for slot in range(shared):
        pin(slots, slot, slot)
        fill(basis.inverse[slot][:shared], 0.0)
        basis.inverse[slot, slot] = 1.0


@routine
def restore(state: State, start: Vertex) -> None:
    """Return to the fit's vertex."""
    old, new, count = start.basis, state.basis, start.basis.used[0]
    copy(start.coef, state.coef)
    copy(start.resid, state.rows.resid)
    copy(start.score, state.rows.score)
    copy(start.linear, state.linear)
    fill(state.fences.side, 1.0)
    new.used[0], new.density[0] = count, old.density[0]
    for slot in range(count):
        copy_slot(old.slots, slot, new.slots, slot)
        copy(old.inverse[slot], new.inverse[slot][:count])
        new.column[slot] = old.column[slot]
    for level in range(len(new.entry)):
        copy_slot(old.keys, level, new.keys, level)
        new.entry[level], new.place[level] = old.entry[level], old.place[level]
        new.parent[level], new.link[level] = old.parent[level], old.link[level]
        new.branch[level] = old.branch[level]


@vectorised
def measure_edges(basis: Basis) -> None:
    """Compute the edges' squared lengths."""
    size = basis.slots.size[: basis.used[0]]
    fill(size, 0.0)
    for place in range(len(size)):
        entries = basis.inverse[place]
        for slot in range(len(size)):
            size[slot] += entries[slot] ** 2


@routine
def add_reduced(state: State, row: int, factor: float, out: Floats) -> None:
    """out += factor * what is left of a slot's row, by place, once the keys are subtracted.

    Only a wide fence has entries in levels that are not open.
    """
    basis, rest = state.basis, state.scratch.rest
    if is_wide(state, row):
        fill(rest, 0.0)
        add_row(state, row, 1.0, rest)
        eliminate(state, rest, 0.0, basis.keys.dual)
        for place in range(len(out)):
            out[place] += factor * rest[basis.column[place]]
    else:
        add_shared(state, state.rows, row, factor, out)
        level, entry, other, its_entry = levels_of(state, row)
        out[basis.place[level]] += factor * entry
        out[basis.place[other]] += factor * its_entry


@routine
def express(state: State, factor: float, vector: Floats, in_slots: Floats, in_keys: Floats) -> None:
    """Add the weights with which the basic rows sum to factor * vector."""
    basis, rest, count = state.basis, state.scratch.rest, state.basis.used[0]
    reduced, weights = state.scratch.change[:count], state.scratch.image[:count]
    copy(vector, rest[: len(state.coef)])
    if len(state.layout.total):
        eliminate(state, rest, factor, in_keys)
    for place in range(count):
        reduced[place], weights[place] = rest[basis.column[place]], 0.0
    add_combination(factor, reduced, basis.inverse, weights)
    for slot in range(count):
        in_slots[slot] += weights[slot]
    if holds_wide_fence(state):
        fill(rest, 0.0)
        for slot in range(count):
            if is_wide(state, basis.slots.row[slot]):
                add_row(state, basis.slots.row[slot], weights[slot], rest)
        eliminate(state, rest, -1.0, in_keys)


@vectorised
def exchange(state: State, slot: int, row: int) -> None:
    """Change the inverse (by rank one), and its edges' lengths, for another row in a slot."""
    basis, slots, count = state.basis, state.basis.slots, state.basis.used[0]
    reduced, image = state.scratch.change[:count], state.scratch.image[:count]
    for other in range(count):
        reduced[other] = image[other] = 0.0
    add_reduced(state, row, 1.0, reduced)
    add_combination(1.0, reduced, basis.inverse, image)
    scale, size, length = 1.0 / image[slot], slots.size, 0.0
    image[slot] = 0.0
    fill(size[:count], 0.0)
    for place in range(count):
        entries = basis.inverse[place]
        factor = entries[slot] * scale
        for other in range(count):
            new = entries[other] - factor * image[other]
            entries[other] = new = new if abs(new) > CANCELLED * abs(entries[other]) else 0.0
            size[other] += new * new
        entries[slot], length = factor, length + factor * factor
    size[slot] = length
    dual, tilt = slots.dual[slot] * scale, slots.tilt[slot] * scale
    for other in range(count):
        slots.dual[other] -= image[other] * dual
        slots.tilt[other] -= image[other] * tilt
    slots.dual[slot], slots.tilt[slot] = dual, tilt


@step
def holds_wide_fence(state: State) -> bool:
    found = False
    for row in state.basis.slots.row[: state.basis.used[0]]:
        found |= is_wide(state, row)
    return found


@routine
def refresh(state: State) -> None:
    """Bring the inverse up to date with the wide fences, under which the keys may have changed."""
    basis = state.basis
    for slot in range(basis.used[0]):
        if is_wide(state, basis.slots.row[slot]):
            exchange(state, slot, basis.slots.row[slot])
    measure_edges(basis)


@routine
def open_levels(state: State, level: int) -> bool:
    """Give a level and those above it places in the inverse, and their keys slots, itself last.

    Return False if there is no room for them all.
    """
    basis, keys = state.basis, state.basis.keys
    while keys.row[level] != OPEN:
        top, new = level, basis.used[0]
        if new == len(basis.inverse):
            basis.is_cramped[0] = True
            return False
        while keys.row[basis.parent[top]] != OPEN:
            top = basis.parent[top]
        copy_slot(keys, top, basis.slots, new)
        basis.used[0], basis.column[new], basis.place[top] = new + 1, state.layout.shared + top, new
        keys.row[top], keys.dual[top], keys.low[top], keys.high[top] = OPEN, 0.0, -1.0, 1.0
        basis.branch[basis.parent[top]] -= basis.branch[top]
        key, speeds = state.scratch.image[: new + 1], basis.inverse[new][:new]
        for place in range(new + 1):
            key[place] = basis.inverse[place, new] = basis.inverse[new, place] = 0.0
        add_reduced(state, basis.slots.row[new], 1.0, key)
        add_combination(-1.0 / basis.entry[top], key[:new], basis.inverse, speeds)
        basis.inverse[new, new] = 1.0 / basis.entry[top]
    return True


@routine
def close_levels(state: State, level: int) -> None:
    """Take a level out of the inverse if just one slot's row is in it, which becomes its key.

    Then do the same for its parent.
    """
    basis, shared = state.basis, state.layout.shared
    while level < len(state.layout.total) and basis.keys.row[level] == OPEN:
        members, slot, last = 0, 0, basis.used[0] - 1
        for other in range(last + 1):
            one, _, two, _ = levels_of(state, basis.slots.row[other])
            if one == level or two == level:
                members, slot = members + 1, other
        if members != 1:
            return
        copy_slot(basis.slots, slot, basis.keys, level)
        hang(state, level)
        basis.branch[basis.parent[level]] += basis.branch[level]
        gap, moved = basis.place[level], basis.column[last]  # the last place and slot fill the gaps
        copy(basis.inverse[last], basis.inverse[gap][: last + 1])
        for place in range(last):
            basis.inverse[place, slot] = basis.inverse[place, last]
        copy_slot(basis.slots, last, basis.slots, slot)
        basis.used[0], basis.column[gap], basis.place[moved - shared] = last, moved, gap
        level = basis.parent[level]
