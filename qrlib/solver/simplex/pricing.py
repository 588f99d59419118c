"""Which basic row to release: one whose dual lies outside its range, for its edge's length."""

import math

from qrlib.solver.simplex.jit import routine, step
from qrlib.solver.simplex.state import NONE, Slots, State

URGENT = 1e30  # the factor on the merit of a row that has to be released


@step
def slope_tolerance(state: State) -> float:
    """The slope, per unit of an edge's length, that counts as level.

    The columns have unit length, so a slope is a sum of n terms whose sizes add up to at most
    about sqrt(n). This allows that sum some hundreds of rounding errors.
    """
    return 1e-12 + 1e-13 * math.sqrt(len(state.y))


@step
def gain_needed(state: State, descent: float, size: float) -> float:
    """How far the slope must rise along an edge, of this squared length, for the step to end."""
    noise = slope_tolerance(state) * math.sqrt(size)
    return max(descent - noise, noise)


@step
def excess(slots: Slots, slot: int) -> tuple[float, float]:
    """How far a dual lies outside its range (inside, if negative), and which way to leave."""
    below, above = slots.low[slot] - slots.dual[slot], slots.dual[slot] - slots.high[slot]
    return (below, 1.0) if below > above else (above, -1.0)


@step
def rate_slot(slots: Slots, slot: int, tolerance: float) -> tuple[bool, float, float]:
    """Whether to release a slot, in which direction, and how fast the objective then falls.

    A level edge is worth taking if its slot must be released, or if it lowers the tie cost.
    """
    (descent, direction), size = excess(slots, slot), slots.size[slot]
    if descent * descent > tolerance * tolerance * size:
        return descent > 0.0, direction, descent
    cheaper = direction * slots.tilt[slot] < -1e-9 * math.sqrt(size)
    is_worth = cheaper or slots.low[slot] == slots.high[slot]
    return is_worth and not slots.endless[slot], direction, 0.0


@routine
def best_slot(state: State, of_keys: bool) -> tuple[int, float]:
    """Among the slots or the keys, the steepest edge and its merit; failing that, a level one.

    Those that must be released come first. NONE for both means that the vertex is the solution.
    """
    basis, tolerance = state.basis, slope_tolerance(state)
    slots = basis.keys if of_keys else basis.slots
    count = len(basis.entry) - 1 if of_keys else basis.used[0]
    best, most = NONE, 0.0
    for slot in range(count):
        descent = excess(slots, slot)[0]
        steepness = descent * abs(descent) / slots.size[slot]
        merit = steepness * (URGENT if slots.low[slot] == slots.high[slot] else 1.0)
        if (steepness > tolerance * tolerance) & (merit > most):
            best, most = slot, merit
    if best == NONE:
        for slot in range(count):
            if rate_slot(slots, slot, tolerance)[0]:
                return slot, 0.0
    return best, most


@routine
def next_stuck_key(state: State) -> int:
    """Take off the list the stuck key that descends fastest, or return NONE."""
    keys, is_stuck, best, most = state.basis.keys, state.scratch.is_stuck, NONE, 0.0
    for level in range(len(is_stuck)):
        if is_stuck[level]:
            is_stuck[level], _, descent = rate_slot(keys, level, slope_tolerance(state))
            if is_stuck[level] and descent > most:
                best, most = level, descent
    if best != NONE:
        is_stuck[best] = False
    return best


@step
def first_runaway(state: State) -> int:
    """The level that the linear term outweighs by most, or NONE if it outweighs none.

    That is the level that ends at the extra row, if any does. Among equals the tie cost decides.
    """
    layout, best, most, cheapest = state.layout, NONE, 1.0 + 1e-9, math.inf
    for level in range(len(layout.total)):
        push, cost = state.linear[layout.shared + level], layout.tie_cost[layout.shared + level]
        ratio = push / (layout.total[level] * (state.tau - (push < 0.0)))
        is_equal = best != NONE and ratio > most * (1.0 - 1e-12)
        if ratio > most * (1.0 + 1e-12) or (is_equal and -cost / push < cheapest):
            best, most, cheapest = level, ratio, -cost / push
    return best
