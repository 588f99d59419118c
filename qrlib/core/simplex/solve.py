"""The solve: rounds of pivots, each followed by the certificate."""

from qrlib.core.simplex.basis import empty_basis
from qrlib.core.simplex.certificate import audit, separate_ties
from qrlib.core.simplex.jit import outline
from qrlib.core.simplex.pivots import descend
from qrlib.core.simplex.pricing import NO_SLOT, best_slot
from qrlib.core.simplex.screening import FEW_ROWS, gather, rows_to_cross, scatter
from qrlib.core.simplex.state import State

ROUNDS = 60  # then the solve is given up, and goes to cvxpy

# A residual is zero within this share of the numbers that it was computed from. Rounds that go
# on may be chasing rounding errors, so the share doubles with each, up to the limit.
ROUNDING, ROUNDING_LIMIT = 1e-12, 1e-9


@outline
def improve(state: State, round_: int, stalled: bool) -> bool:
    """One round of pivots. Return False if it stopped at an edge that its rows did not end."""
    p, n = state.design.matrix.dense.shape
    d = len(state.coef)
    plenty = 50 * d + 100
    if n <= FEW_ROWS:
        return descend(state, state.rows, n, False, plenty)
    if d > p:
        descend(state, state.rows, n, True, plenty)
    if stalled:
        descend(state, state.rows, n, False, 2 * round_)
    if best_slot(state) == NO_SLOT:
        return True
    # The set grows with the rounds, so that in the end it is all rows.
    wanted = (5.0 * rows_to_cross(state) + 5 * d + 60 * p) * 1.5 ** max(round_ - 2, 0)
    m = gather(state, int(min(wanted, n)))
    # A large set is soon larger than it need be: stop early and choose a smaller one.
    most = plenty if round_ > 8 else min(plenty, d + 4 * n // (m if m else n))
    if m == 0:
        return descend(state, state.rows, n, False, most)
    finished = descend(state, state.near, m, False, most)
    scatter(state, m)
    return finished


@outline
def solve(state: State, ready: bool) -> bool:
    """Go from the state's basis to the solution, and return whether that is certified.

    `ready` says that the residuals, scores and duals already belong to the basis.
    """
    rounding, stalled = ROUNDING, False
    for round_ in range(ROUNDS):
        if round_ or not ready:
            if not audit(state, rounding):
                empty_basis(state)  # refactorise: the next pivots build a new inverse
                continue
            separate_ties(state.rows.resid, state.rows.score, state.design.jitter)
            if best_slot(state) == NO_SLOT:
                return True
        stalled = not improve(state, round_, stalled)
        rounding = min(2.0 * rounding, ROUNDING_LIMIT)
    return False
