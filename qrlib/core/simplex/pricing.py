"""Which basic row to release: one whose dual lies outside its range, for its edge's length."""

import math

from qrlib.core.simplex.basis import edge_size
from qrlib.core.simplex.jit import routine, step
from qrlib.core.simplex.state import Basis, State

NO_SLOT = -1


@step
def slope_tolerance(state: State) -> float:
    """The slope, per unit of an edge's length, that counts as level.

    The columns have unit length, so a slope is a sum of n terms whose sizes add up to at most
    about sqrt(n). This allows that sum some hundreds of rounding errors.
    """
    return 1e-12 + 1e-13 * math.sqrt(len(state.y))


@step
def rate_slot(basis: Basis, slot: int, tolerance: float) -> tuple[bool, float, float]:
    """Whether to release a slot, in which direction, and how fast the objective then falls.

    A level edge is worth taking if its slot must be released, or if it lowers the tie cost.
    """
    below, above = basis.low[slot] - basis.dual[slot], basis.dual[slot] - basis.high[slot]
    excess, direction = (below, 1.0) if below > above else (above, -1.0)
    size = edge_size(basis, slot)
    if excess * excess > tolerance * tolerance * size:
        return excess > 0.0, direction, excess
    cheaper = direction * basis.tilt[slot] < -1e-9 * math.sqrt(size)
    return (
        (cheaper or basis.low[slot] == basis.high[slot]) and not basis.endless[slot],
        direction,
        0.0,
    )


@routine
def best_slot(state: State) -> int:
    """The steepest edge, those that must be released first; failing that, a level one.

    NO_SLOT means that the vertex is the solution.
    """
    basis, merit, tolerance = state.basis, state.scratch.image, slope_tolerance(state)
    for slot in range(len(merit)):
        below, above = basis.low[slot] - basis.dual[slot], basis.dual[slot] - basis.high[slot]
        excess = below if below > above else above
        steepness = excess * abs(excess) / edge_size(basis, slot)
        first = 1e30 if basis.low[slot] == basis.high[slot] else 1.0
        merit[slot] = first * steepness if steepness > tolerance * tolerance else 0.0
    best, most = NO_SLOT, 0.0
    for slot in range(len(merit)):
        if merit[slot] > most:
            best, most = slot, merit[slot]
    if best == NO_SLOT:
        for slot in range(len(merit)):
            if rate_slot(basis, slot, tolerance)[0]:
                return slot
    return best


@step
def next_local_slot(state: State, previous: int) -> int:
    """The next slot in turn with a local edge worth taking. Their order hardly matters."""
    basis, tolerance, slot = state.basis, slope_tolerance(state), previous
    for _ in range(len(basis.row)):
        slot = slot + 1 if slot + 1 < len(basis.row) else 0
        if basis.dense_size[slot] == 0.0 and rate_slot(basis, slot, tolerance)[0]:
            return slot
    return NO_SLOT
