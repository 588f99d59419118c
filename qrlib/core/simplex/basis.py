"""The basis: starting one, and exchanging one of its rows for another."""

from qrlib.core.simplex.jit import routine, step
from qrlib.core.simplex.matrix import add_combination, add_row, copy, dot, fill
from qrlib.core.simplex.state import EMPTY, Basis, Start, State

# An entry of the inverse that loses this many digits in a subtraction is a zero. Exact zeros keep
# a fixed effect's edge local, so that its pivots touch only that level's rows.
CANCELLED = 1e-11


@step
def edge_size(basis: Basis, slot: int) -> float:
    return basis.dense_size[slot] + basis.sparse_size[slot]


@routine
def empty_basis(state: State) -> None:
    """Discard the basis and its inverse, and pin the coefficients where they are."""
    basis, n = state.basis, len(state.y)
    for slot in range(len(basis.row)):
        row = basis.row[slot]
        if 0 <= row < n:
            state.rows.score[row] = basis.high[slot]
        elif row >= n:
            state.fences.side[row - n] = 1.0
        basis.row[slot] = EMPTY
        basis.low[slot] = basis.high[slot] = 0.0
        basis.endless[slot] = False
        fill(basis.inverse[slot], 0.0)
        basis.inverse[slot, slot] = 1.0
    basis.density[0] = 0.3


@routine
def restore(state: State, start: Start) -> None:
    """Return to the fit's vertex."""
    old, new = start.basis, state.basis
    copy(start.coef, state.coef)
    copy(start.resid, state.rows.resid)
    copy(start.score, state.rows.score)
    fill(state.linear, 0.0)
    fill(state.fences.side, 1.0)
    for slot in range(len(new.row)):
        new.row[slot], new.endless[slot] = old.row[slot], False
        new.low[slot], new.high[slot] = old.low[slot], old.high[slot]
        new.dual[slot], new.tilt[slot] = old.dual[slot], old.tilt[slot]
        new.dense_size[slot], new.sparse_size[slot] = old.dense_size[slot], old.sparse_size[slot]
        copy(old.inverse[slot], new.inverse[slot])
    new.density[0] = old.density[0]


@step
def measure_edges(state: State) -> None:
    """Compute the edges' lengths and tie costs afresh."""
    basis, p = state.basis, state.design.matrix.dense.shape[0]
    fill(basis.dense_size, 0.0)
    fill(basis.sparse_size, 0.0)
    fill(basis.tilt, 0.0)
    for c in range(len(basis.row)):
        size = basis.dense_size if c < p else basis.sparse_size
        entries, cost, tilt = basis.inverse[c], state.design.tie_cost[c], basis.tilt
        for slot in range(len(entries)):
            size[slot] += entries[slot] ** 2
            tilt[slot] += cost * entries[slot]


@step
def read_edge(state: State, slot: int, direction: float) -> int:
    """Copy an edge and the places of its non-zero entries to the scratch; return their number."""
    edge, support, count = state.scratch.edge, state.scratch.support, 0
    for c in range(len(edge)):
        edge[c] = direction * state.basis.inverse[c, slot]
        support[count] = c
        count += edge[c] != 0.0
    return count


@step
def express_row(state: State, row: int, slot: int) -> int:
    """Write a row in terms of the basic rows; list the other slots that this involves."""
    basis, scratch = state.basis, state.scratch
    fill(scratch.vector, 0.0)
    fill(scratch.image, 0.0)
    add_row(state, row, 1.0, scratch.vector)
    add_combination(1.0, scratch.vector, basis.inverse, scratch.image)
    noise = 1e-30 * dot(scratch.vector, scratch.vector)
    count = 0
    for other in range(len(basis.row)):
        scratch.touched[count] = other
        count += (scratch.image[other] ** 2 > noise * edge_size(basis, other)) & (other != slot)
    return count


@step
def subtract_edge(state: State, slot: int, factor: float, support: int) -> None:
    """Take a multiple of the scratch edge from a slot's edge, and update its length."""
    basis, scratch = state.basis, state.scratch
    p, d = state.design.matrix.dense.shape[0], len(basis.row)
    before = basis.sparse_size[slot]
    change = 0.0
    for at in range(support):
        c = scratch.support[at]
        old = basis.inverse[c, slot]
        new = old - factor * scratch.edge[c]
        new *= abs(new) > CANCELLED * abs(old)
        basis.inverse[c, slot] = new
        change += (new * new - old * old) * (c >= p)
    basis.sparse_size[slot] = before + change
    if before + change < 1e-4 * before:  # too few digits left in the running sum
        basis.sparse_size[slot] = dot(basis.inverse[p:d, slot], basis.inverse[p:d, slot])
    if scratch.support[0] < p:
        basis.dense_size[slot] = dot(basis.inverse[:p, slot], basis.inverse[:p, slot])
    basis.endless[slot] = False


@step
def exchange(state: State, slot: int, direction: float, support: int, row: int) -> None:
    """Put a row into the slot whose edge is in the scratch: a rank-one update of the inverse."""
    basis, scratch = state.basis, state.scratch
    touched = express_row(state, row, slot)
    scale = 1.0 / scratch.image[slot]
    for at in range(support):
        basis.inverse[scratch.support[at], slot] *= scale
    basis.dual[slot] *= scale
    basis.tilt[slot] *= scale
    basis.dense_size[slot] *= scale * scale
    basis.sparse_size[slot] *= scale * scale
    basis.row[slot], basis.endless[slot] = row, False
    for at in range(touched):
        other = scratch.touched[at]
        weight = scratch.image[other]
        subtract_edge(state, other, weight * scale * direction, support)
        basis.dual[other] -= weight * basis.dual[slot]
        basis.tilt[other] -= weight * basis.tilt[slot]
