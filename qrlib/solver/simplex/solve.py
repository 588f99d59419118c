"""The solve: rounds of pivots, each followed by the certificate."""

import math

from qrlib.solver.simplex.basis import empty_basis, holds_wide_fence
from qrlib.solver.simplex.certificate import audit, separate_ties
from qrlib.solver.simplex.jit import routine, step
from qrlib.solver.simplex.keys import settle_levels
from qrlib.solver.simplex.matrix import fill
from qrlib.solver.simplex.pivots import descend
from qrlib.solver.simplex.pricing import best_slot, excess, next_stuck_key
from qrlib.solver.simplex.screening import gather, rows_to_cross, scatter
from qrlib.solver.simplex.state import NONE, State

ROUNDS = 60  # then the solve is given up, and goes to cvxpy
QUICK_ROUNDS = 8  # from then on, a basis that holds a wide fence gets only exact pivots
REBUILDS = 2  # of a forest's inverse with fences in it, after which cvxpy is the quicker way
SHRINK = 0.45  # a working set is chosen anew when this share of it would do

# A residual is zero within this share of the numbers that it was computed from. Rounds that go
# on may be chasing rounding errors, so the share doubles with each, up to the limit.
ROUNDING, ROUNDING_LIMIT = 1e-12, 1e-9


@routine
def fences_passed(state: State) -> int:
    count = 0
    for side in state.fences.side:
        count += side < 0.0
    return count


@step
def needs_exact_pivots(state: State, effort: int) -> bool:
    """Whether the fences would mislead a quick run."""
    return fences_passed(state) > 0 or (effort >= QUICK_ROUNDS and holds_wide_fence(state))


@step
def rows_wanted(state: State, round_: int) -> int:
    """The size for a working set. It grows with the rounds, so that in the end it is all rows."""
    wanted = 6.5 * rows_to_cross(state) + 20 * state.layout.shared + 4 * state.layout.table.seconds
    return int(min(wanted * 1.5 ** max(round_ - 2, 0), len(state.y)))


@step
def merit_worth_leaving(state: State) -> float:
    """Large branches are dear to move, and need not be settled while the slots are far from it."""
    seconds = state.layout.table.seconds
    return min(0.3 * math.sqrt(best_slot(state, False)[1]), 1 / seconds) if seconds else 0.0


@step
def descend_quickly(state: State, round_: int) -> bool:
    """Settle the levels and pivot, in turns, on a working set that shrinks with the gradient.

    Return False if it stopped at an edge that its rows did not end.
    """
    rows, shared, seconds = state.rows, state.layout.shared, state.layout.table.seconds
    is_large = len(state.near.source) < len(state.y)
    plenty, run = 50 * (shared + seconds) + 100, 2 + int(math.sqrt(shared))
    if not (is_large or len(rows.levels)):
        return descend(state, rows, plenty, False, NONE)
    finished = settled = True
    for turn in range(plenty // run):
        enough = merit_worth_leaving(state) if turn or not round_ else 0.0
        if len(rows.levels):
            settled &= settle_levels(state, rows, turn == 0, enough) or turn > 0
        if not finished or (enough == 0.0 and best_slot(state, False)[0] == NONE):
            break
        wanted = rows_wanted(state, round_) if is_large else len(state.y)
        if wanted < SHRINK * rows.used[0]:
            scatter(state, rows)
            if gather(state, rows, wanted):
                rows = state.near
        finished = descend(state, rows, run, False, NONE)
    scatter(state, rows)
    return finished and settled


@routine
def release_stuck_keys(state: State) -> None:
    for _ in range(len(state.layout.total)):
        level = next_stuck_key(state)
        if level == NONE or state.stop[0]:
            break
        descend(state, state.rows, 1, True, level)


@step
def improve(state: State, round_: int, stalled: bool, runaway: int) -> bool:
    """One round of pivots. Return False if it stopped at an edge that its rows did not end."""
    if runaway != NONE and (holds_wide_fence(state) or excess(state.basis.keys, runaway)[0] <= 0.0):
        runaway = NONE
    effort, least = round_, 0
    if state.layout.table.seconds:  # exact pivots are dear here, so they go where they are needed
        release_stuck_keys(state)
        effort, least = round_ // 3, fences_passed(state)
    if stalled or runaway != NONE or needs_exact_pivots(state, effort):
        most = min(least + (1 << effort), 4 * len(state.coef) + 100)
        descend(state, state.rows, most, True, runaway)
        if needs_exact_pivots(state, effort):
            return True
    return descend_quickly(state, round_)


@routine
def solve(state: State, ready: bool, runaway: int) -> bool:
    """Go from the state's basis to the solution, and return whether that is certified.

    `ready` says that the residuals, scores and duals already belong to the basis. `runaway` may
    name a level to send to the extra row first.
    """
    rounding, stalled, rebuilt = ROUNDING, False, 0
    fill(state.scratch.is_stuck, False)
    for round_ in range(ROUNDS):
        if round_ or not ready:
            if not audit(state, rounding):
                rebuilt += state.layout.table.seconds > 0 and holds_wide_fence(state)
                if rebuilt > REBUILDS:
                    break
                empty_basis(state, True)  # refactorise: the next pivots build a new inverse
                continue
            if best_slot(state, False)[0] == NONE and best_slot(state, True)[0] == NONE:
                return True
            separate_ties(state)
        stalled = not improve(state, round_, stalled, runaway)
        if state.basis.is_cramped[0] or state.stop[0]:
            break
        rounding = min(2.0 * rounding, ROUNDING_LIMIT)
    return False
