"""What Python calls: one fit, or a block of draws that each set out from the fit's vertex.

No draw depends on another, so the blocks can be cut and run in any way.
"""

from typing import NamedTuple

import numpy as np

from qrlib.core.arrays import Flags, Floats, Ints
from qrlib.core.simplex.basis import empty_basis, restore
from qrlib.core.simplex.certificate import measure_slack, separate_ties
from qrlib.core.simplex.jit import entry, step
from qrlib.core.simplex.matrix import add_combination, add_dense_sums, add_sparse_sums, copy, fill
from qrlib.core.simplex.solve import solve
from qrlib.core.simplex.state import EMPTY, Matrix, Start, State


class Solutions(NamedTuple):
    """A block's results, a row for each draw."""

    coef: Floats
    certified: Flags
    side: Floats  # the least of the fences' sides: 1 inside all, 0 on one, -1 beyond one


def new_solutions(count: int, d: int) -> Solutions:
    return Solutions(np.zeros((count, d)), np.zeros(count, np.bool_), np.ones(count))


@step
def record(state: State, certified: bool, out: Solutions, draw: int) -> None:
    out.certified[draw] = certified
    copy(state.coef, out.coef[draw])
    for side in state.fences.side:
        out.side[draw] = min(out.side[draw], side)


@entry
def solve_fit(state: State, guess: Floats) -> bool:
    """Solve without a basis to start from, and leave the state fit to be a `Start`."""
    copy(guess, state.coef)
    fill(state.rows.score, state.tau)
    empty_basis(state)
    certified = solve(state, False)
    separate_ties(state.rows.resid, state.rows.score, state.design.jitter)
    return certified


@entry
def solve_perturbed(
    state: State,
    start: Start,
    scores: Matrix,
    multipliers: Floats,
    extra_row: tuple[bool, float, Floats],
    out: Solutions,
) -> None:
    """Add each row of multipliers times the clusters' scores as the linear term.

    `extra_row` says whether the fence is the paper's extra row, which changes with the draw;
    then its outcome, and the coefficients that were taken out of the problem's outcome.
    """
    fences, linear = state.fences, state.linear
    has_extra_row, outcome, offset = extra_row
    for draw in range(len(multipliers)):
        restore(state, start)
        fill(linear, 0.0)
        add_dense_sums(scores.dense, 0, multipliers[draw], linear)
        add_sparse_sums(scores, multipliers[draw], linear)
        add_combination(1.0, linear, state.basis.inverse, state.basis.dual)
        if has_extra_row:
            fences.limit[0] = outcome
            for c in range(len(linear)):
                fences.normal[c, 0] = -linear[c] / state.tau
                fences.limit[0] -= fences.normal[c, 0] * offset[c]
        measure_slack(state)
        record(state, solve(state, fences.slack[0] > 0.0), out, draw)


@entry
def solve_outcomes(state: State, start: Start, outcomes: Floats, out: Solutions) -> None:
    """Replace the outcome by each row of `outcomes`."""
    for draw in range(len(outcomes)):
        restore(state, start)
        copy(outcomes[draw], state.y)
        record(state, solve(state, False), out, draw)


@entry
def solve_deleted(
    state: State, start: Start, cluster: Ints, deleted: Ints, out: Solutions, loose: Floats
) -> None:
    """Delete each of some clusters.

    `loose` receives a generic direction among those that the other rows do not identify.
    """
    basis = state.basis
    for draw in range(len(deleted)):
        restore(state, start)
        for i in range(len(cluster)):
            state.rows.score[i] *= cluster[i] != deleted[draw]
        for slot in range(len(basis.row)):
            if basis.row[slot] != EMPTY and cluster[basis.row[slot]] == deleted[draw]:
                basis.low[slot] = basis.high[slot] = 0.0
        record(state, solve(state, False), out, draw)
        for slot in range(len(basis.row)):
            if basis.low[slot] == basis.high[slot]:
                length = np.sqrt(basis.dense_size[slot] + basis.sparse_size[slot])
                for c in range(len(basis.row)):
                    loose[draw, c] += basis.inverse[c, slot] * state.design.tie_cost[slot] / length
