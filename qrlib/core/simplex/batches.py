"""What Python calls: one fit, or a block of draws.

Each block sets out from the fit's vertex, so blocks can run in any order, on any thread.
"""

from typing import NamedTuple

import numpy as np

from qrlib.core.arrays import Flags, Floats, Ints
from qrlib.core.simplex.basis import edge_size, empty_basis, restore
from qrlib.core.simplex.certificate import measure_slack
from qrlib.core.simplex.jit import entry, step
from qrlib.core.simplex.matrix import add_combination, add_dense_sums, add_sparse_sums, copy, fill
from qrlib.core.simplex.reference import by_reference
from qrlib.core.simplex.solve import solve
from qrlib.core.simplex.state import EMPTY, INDEX, Design, Matrix, Start, State, new_state
from qrlib.core.simplex.tour import WINDOW, Tour, new_tour, visit_nearest

FIT, PERTURB, REPLACE, DELETE = range(4)


class Batch(NamedTuple):
    """Problems of one kind. Fields that a kind does not use keep their empty defaults."""

    kind: int
    # A row for each problem: a guess at the coefficients (FIT), the clusters' multipliers
    # (PERTURB), the outcomes (REPLACE), or the number of a cluster (DELETE).
    rows: Floats
    scores: Matrix = Matrix(np.empty((0, 0)), np.zeros(1, INDEX), np.empty(0, INDEX), np.empty(0))
    extra_outcome: float = 0.0  # if positive, the one fence is the paper's extra row
    offset: Floats = np.empty(0)  # the coefficients that were taken out of the outcome
    cluster: Ints = np.empty(0, np.int64)


class Solutions(NamedTuple):
    """A batch's results, a row for each problem."""

    coef: Floats
    certified: Flags
    side: Floats  # the least of the fences' sides: 1 inside all, 0 on one, -1 beyond one
    loose: Floats  # DELETE: a generic direction among those that the rows do not identify


def new_solutions(count: int, d: int) -> Solutions:
    return Solutions(
        np.zeros((count, d)), np.zeros(count, np.bool_), np.ones(count), np.zeros((count, d))
    )


@step
def list_perturbations(state: State, batch: Batch, tour: Tour) -> None:
    """Multiply each draw's multipliers into the clusters' scores."""
    linear = state.scratch.vector
    for position, draw in enumerate(tour.draw):
        fill(linear, 0.0)
        add_dense_sums(batch.scores.dense, 0, batch.rows[draw], linear)
        add_sparse_sums(batch.scores, batch.rows[draw], linear)
        for c in range(len(linear)):
            tour.linear[c, position] = linear[c]


@step
def perturb(state: State, batch: Batch, tour: Tour, position: int) -> bool:
    """Change the linear term and the extra row. Return whether the vertex is inside the fence."""
    fences, linear, change = state.fences, state.linear, state.scratch.vector
    for c in range(len(linear)):
        change[c], linear[c] = tour.linear[c, position] - linear[c], tour.linear[c, position]
    add_combination(1.0, change, state.basis.inverse, state.basis.dual)
    if batch.extra_outcome > 0.0:
        fences.limit[0] = batch.extra_outcome
        for c in range(len(linear)):
            fences.normal[c, 0] = -linear[c] / state.tau
            fences.limit[0] -= fences.normal[c, 0] * batch.offset[c]
    measure_slack(state)
    return bool(fences.slack[0] > 0.0)


@step
def delete(state: State, cluster: Ints, deleted: float) -> None:
    """Give a cluster's rows no score, and mark those in the basis for release."""
    basis, score = state.basis, state.rows.score
    for i in range(len(cluster)):
        score[i] *= cluster[i] != deleted
    for slot in range(len(basis.row)):
        if cluster[basis.row[slot]] == deleted:
            basis.low[slot] = basis.high[slot] = 0.0


@step
def record(state: State, certified: bool, out: Solutions, index: int) -> None:
    basis = state.basis
    out.certified[index] = certified
    copy(state.coef, out.coef[index])
    for side in state.fences.side:
        out.side[index] = min(out.side[index], side)
    for slot in range(len(basis.row)):
        if basis.low[slot] == basis.high[slot]:  # no row could take this slot
            factor = state.design.tie_cost[slot] / np.sqrt(edge_size(basis, slot))
            for c in range(len(basis.row)):
                out.loose[index, c] += factor * basis.inverse[c, slot]


@entry
def _solve_each(arrays: State, start: Start, batch: Batch, tour: Tour, out: Solutions) -> None:
    """There is one entry for all kinds, so that the solver is compiled once."""
    state, can_continue = by_reference(arrays), False
    if batch.kind == PERTURB:
        fill(state.linear, 0.0)
        list_perturbations(state, batch, tour)
    for position in range(len(batch.rows)):
        is_near = batch.kind == PERTURB and visit_nearest(tour, position, state.linear)
        index, ready = tour.draw[position], False
        if batch.kind == FIT:
            copy(batch.rows[index], state.coef)
            fill(state.rows.score, state.tau)
            empty_basis(state)
        elif not (is_near and can_continue):
            restore(state, start)
        if batch.kind == PERTURB:
            ready = perturb(state, batch, tour, position)
        elif batch.kind == REPLACE:
            copy(batch.rows[index], state.y)
        elif batch.kind == DELETE:
            delete(state, batch.cluster, batch.rows[index, 0])
        record(state, solve(state, ready), out, index)
        can_continue = out.certified[index] and out.side[index] > 0.0


def solve_batch(state: State, start: Start, batch: Batch, out: Solutions) -> None:
    """Solve each problem of a batch, into `out`."""
    tour = new_tour(*out.coef.shape)
    if batch.kind == PERTURB and len(batch.rows) > WINDOW and len(batch.scores.dense):
        # Sorted by one coordinate, a draw's neighbours lie within the tour's window.
        tour.draw[:] = np.argsort(batch.rows @ batch.scores.dense[0])
    _solve_each(state, start, batch, tour, out)


def optimal_vertex(design: Design, y: Floats, tau: float, guess: Floats) -> Start | None:
    """The fit, from a guess at its coefficients; None if it is not certified."""
    state, out = new_state(design, y, tau), new_solutions(1, len(guess))
    vertex = Start(state.coef, state.rows.resid, state.rows.score, state.basis)
    solve_batch(state, vertex, Batch(FIT, np.array(guess, ndmin=2)), out)
    return vertex if out.certified[0] and (state.basis.row != EMPTY).all() else None
