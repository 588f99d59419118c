"""What Python calls: one fit, or a block of draws.

Each block sets out from the fit's vertex, so blocks can run in any order, on any thread.
"""

import threading
from functools import partial
from typing import NamedTuple

import numpy as np
from numba.extending import typeof_impl

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.interrupts import awaited, check_stop, stop_flag, workers
from qrlib.solver.simplex.basis import empty_basis, express, restore
from qrlib.solver.simplex.certificate import measure_slack, separate_ties
from qrlib.solver.simplex.forest import follow_keys
from qrlib.solver.simplex.jit import COMPILING, Entry, routine, vectorised
from qrlib.solver.simplex.keys import change_score
from qrlib.solver.simplex.layout import RowLayout
from qrlib.solver.simplex.matrix import (
    add_combination,
    add_multiple,
    copy,
    fill,
    table_levels,
)
from qrlib.solver.simplex.pricing import first_runaway
from qrlib.solver.simplex.reference import as_if_writable, by_reference
from qrlib.solver.simplex.solve import solve
from qrlib.solver.simplex.state import NONE, OPEN, PIN, State, Vertex, new_state, with_room
from qrlib.solver.simplex.tour import Tour, new_tour, visit_nearest

FIT, PERTURB, REPLACE, DELETE = range(4)
LONG = 100_000_000  # operations, roughly: some tenths of a second


class Batch(NamedTuple):
    """Problems of one kind. Fields that a kind does not use keep their empty defaults."""

    kind: int
    # A row for each problem: a guess at the coefficients (FIT), the linear term g (PERTURB),
    # uniform numbers (REPLACE), or the number of a cluster (DELETE).
    rows: Floats
    extra_outcome: float = 0.0  # if positive, the one fence is the paper's extra row
    offset: Floats = np.empty(0)  # the coefficients that were taken out of the outcome
    # REPLACE: in the layout's order, each row's outcome if its number is below tau, and if not.
    outcomes: Floats = np.empty((0, 0))
    # If not empty, a row for each problem: a forecast of how far the dense coefficients move.
    moves: Floats = np.empty((0, 0))
    members: Ints = np.empty(0, np.int64)  # the layout's rows, cluster by cluster
    bounds: Ints = np.empty(0, np.int64)  # where each cluster begins among them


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


@routine
def perturb(state: State, batch: Batch, tour: Tour, position: int) -> bool:
    """Change the linear term and the extra row. Return whether the vertex is inside the fence."""
    fences, linear, change = state.fences, state.linear, state.scratch.gradient
    for c in range(len(linear)):
        change[c], linear[c] = tour.linear[c, position] - linear[c], tour.linear[c, position]
    express(state, 1.0, change, state.basis.slots.dual, state.basis.keys.dual)
    if batch.extra_outcome > 0.0:
        limit = batch.extra_outcome
        for c in range(len(linear)):
            fences.value[c] = -linear[c] / state.tau
            limit -= fences.value[c] * batch.offset[c]
        fences.limit[0] = limit
    measure_slack(state)
    return bool(fences.slack[0] > 0.0)


@vectorised
def choose_outcomes(state: State, outcomes: Floats, uniform: Floats) -> None:
    y, low, high = state.y, outcomes[0], outcomes[1]
    if len(state.layout.total):
        for i, row in enumerate(state.layout.order):
            y[i] = uniform[row]
        uniform = y
    for i in range(len(y)):
        below, above = low[i], high[i]
        y[i] = below if uniform[i] < state.tau else above


@routine
def delete(state: State, members: Ints) -> None:
    """Give some rows no score, and mark those in the basis for release."""
    basis, slots, count = state.basis, state.basis.slots, state.basis.used[0]
    change = state.scratch.change[:count]
    fill(change, 0.0)
    for row in members:
        level, _, other, _ = table_levels(state.layout.table, row)
        level = other if basis.keys.row[other] == row else level
        if state.rows.score[row] != 0.0:
            change_score(state, state.rows, row, 0.0)
        elif basis.keys.row[level] == row:
            basis.keys.low[level] = basis.keys.high[level] = 0.0
        else:
            for slot in range(count):
                if slots.row[slot] == row:
                    slots.low[slot] = slots.high[slot] = 0.0
    add_combination(-1.0, change, basis.inverse, slots.dual[:count])


@routine
def add_loose_edges(state: State, out: Floats) -> None:
    """Add up the edges of the deleted rows that no other row could replace."""
    basis, slots = state.basis, state.basis.slots
    fill(out, 0.0)
    for slot in range(basis.used[0]):
        if slots.low[slot] == slots.high[slot]:
            factor = state.layout.tie_cost[slot] / np.sqrt(slots.size[slot])
            for place in range(basis.used[0]):
                out[basis.column[place]] += factor * basis.inverse[place, slot]
    follow_keys(state, out, True)


class Work(NamedTuple):
    """All that a batch reads and writes."""

    state: State
    start: Vertex
    batch: Batch
    tour: Tour
    out: Solutions


typeof_impl.register(Work, as_if_writable)


@partial(Entry, notice=COMPILING)
def _solve_each(arrays: Work) -> None:
    """There is one entry for all kinds, so that the solver is compiled once."""
    work, can_continue = by_reference(arrays), False
    state, start, batch, tour, out = work.state, work.start, work.batch, work.tour, work.out
    is_toured = batch.kind == PERTURB and len(state.layout.total) == len(batch.moves) == 0
    for position in range(len(batch.rows)):
        is_near = is_toured and visit_nearest(tour, position, state.linear)
        index, ready, runaway = tour.draw[position], False, NONE
        if batch.kind == FIT:
            copy(batch.rows[index], state.coef)
            empty_basis(state, False)
            fill(state.rows.score, state.tau)
        elif is_near and can_continue:
            separate_ties(state)
        else:
            restore(state, start)
        if batch.kind == PERTURB:
            ready = perturb(state, batch, tour, position)
            runaway = first_runaway(state) if batch.extra_outcome > 0.0 else NONE
        elif batch.kind == REPLACE:
            choose_outcomes(state, batch.outcomes, batch.rows[index])
        elif batch.kind == DELETE:
            cluster, ready = int(batch.rows[index, 0]), True
            delete(state, batch.members[batch.bounds[cluster] : batch.bounds[cluster + 1]])
        is_forecast = len(batch.moves) > 0 and runaway == NONE  # the extra row would scale it down
        if is_forecast:
            add_multiple(1.0, batch.moves[index], state.coef[: batch.moves.shape[1]])
        # A draw changes most keys of a forest, and a new one grows faster than the old is mended.
        regrows = state.layout.table.seconds > 0 and batch.kind != DELETE and batch.kind != FIT
        if is_forecast or regrows:
            empty_basis(state, not regrows)
            ready = False
        out.certified[index] = solve(state, ready, runaway)
        if state.basis.is_cramped[0] or state.stop[0]:
            return
        copy(state.coef, out.coef[index])
        out.side[index] = 1.0
        for side in state.fences.side:
            out.side[index] = min(out.side[index], side)
        if batch.kind == FIT:
            separate_ties(state)
        elif batch.kind == DELETE:
            add_loose_edges(state, out.loose[index])
        can_continue = out.certified[index] and out.side[index] > 0.0


def _is_long(layout: RowLayout, problems: int) -> bool:
    """Whether a batch repays the thread that lets Ctrl-C stop it.

    Blocks are cut to be short, unless a single problem is large or there is a forest to regrow.
    """
    for_each_row = (layout.shared + 10) ** 2 + 100 * layout.table.seconds * problems
    return len(layout.order) * for_each_row > LONG


def solve_batch(state: State, start: Vertex, batch: Batch, out: Solutions) -> State:
    """Solve each problem of a batch, into `out`. Return the state, which may have had to grow.

    The batch then begins again, so that its results do not depend on the room there was.
    """
    if (
        _is_long(state.layout, len(batch.rows))
        and threading.current_thread() is threading.main_thread()
    ):
        with workers(1) as pool:
            return awaited(pool.submit(solve_batch, state, start, batch, out))
    state = state._replace(stop=stop_flag())
    if len(state.basis.inverse) < len(start.basis.inverse):
        state = with_room(state, len(start.basis.inverse))
    while True:
        if batch.kind == PERTURB:  # the tour begins at the fit, whatever this state solved last
            state.linear[:] = 0.0
        tour = new_tour(batch.rows if batch.kind == PERTURB else batch.rows[:, :0])
        _solve_each(Work(state, start, batch, tour, out))
        check_stop()
        if not state.basis.is_cramped[0]:
            return state
        state = with_room(state, len(state.basis.inverse))


def optimal_vertex(
    layout: RowLayout, y: Floats, tau: float, guess: Floats, linear: Floats | float = 0.0
) -> Vertex | None:
    """The fit, from a guess at its coefficients; None if it is not certified."""
    state, out = new_state(layout, y, tau), new_solutions(1, len(guess))
    state.linear[:] = linear
    vertex = Vertex(state.linear, state.coef, state.rows.resid, state.rows.score, state.basis)
    basis = solve_batch(state, vertex, Batch(FIT, np.array(guess, ndmin=2)), out).basis
    count = basis.used[0]
    if not out.certified[0] or np.append(basis.slots.row[:count], basis.keys.row).min() <= PIN:
        return None
    return vertex._replace(basis=basis._replace(inverse=basis.inverse[:count, :count].copy()))


def dual_solution(layout: RowLayout, vertex: Vertex) -> tuple[Floats, Ints]:
    """Every row's score or dual, in the data's order, and which rows are basic."""
    slots, keys, count = vertex.basis.slots, vertex.basis.keys, vertex.basis.used[0]
    keyed = keys.row != OPEN
    basic = layout.order[np.concatenate([slots.row[:count], keys.row[keyed]])]
    dual = np.empty(len(layout.order))
    dual[layout.order] = vertex.score
    dual[basic] = np.concatenate([slots.dual[:count], keys.dual[keyed]])
    return dual, basic
