"""The arrays of a solve. They are allocated here, once, and the kernels only fill them."""

import math
from typing import Any, NamedTuple

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.interrupts import stop_flag
from qrlib.solver.memory import require_bytes
from qrlib.solver.simplex.layout import INDEX, RowLayout, SortedRows, is_screened

OPEN = -1  # in place of a level's key: the level is in the inverse
PIN = -2  # PIN - c, in place of a basic row: there is none yet, and coefficient c is held instead
NONE = -1  # no slot, level or fence


class Rows(NamedTuple):
    """The rows that pivots look at: all of them, or a working set."""

    table: SortedRows
    used: Ints  # two numbers: how many rows, and how many levels
    levels: Ints
    source: Ints  # each row's number in the layout
    place: Ints  # and the reverse
    steadiness: Floats
    resid: Floats
    score: Floats  # tau or tau - 1; 0 for a basic or a deleted row


class Fences(NamedTuple):
    """Soft limits normal'b <= limit. In a basis, fence k is row n + k.

    The normals are compressed by fence. One with entries in several levels is *wide*. There is
    either one fence, or a box: its second half has the opposite normals of the first.
    """

    start: Ints
    split: Ints  # where a normal's entries in the levels begin
    column: Ints
    value: Floats
    own: Ints  # 2 x levels: a fence with no other main level, that stops its fall or its rise
    limit: Floats
    slope: float  # the cost of each unit beyond a limit
    slack: Floats
    side: Floats  # 1 inside, 0 basic, -1 beyond
    rate: Floats  # how fast the slack falls along the current edge


class Slots(NamedTuple):
    """Basic rows, each with the edge along which it alone leaves the plane."""

    row: Ints
    low: Floats  # the range of an optimal dual; low == high marks a row that has to be released
    high: Floats
    dual: Floats
    tilt: Floats  # the edge's tie cost
    size: Floats  # its squared length
    endless: Flags  # the objective is level along it, and no row ever ends it


class Basis(NamedTuple):
    """A vertex. Arrays by level have a last entry, always open, for the ground."""

    used: Ints  # one number: the slots in use, one for each shared column and open level
    is_cramped: Flags  # one flag: a level could not be opened, for want of room in the inverse
    slots: Slots
    inverse: Floats  # (shared columns, then open levels) x slots: the edges
    column: Ints  # the coefficient at each place of the inverse
    place: Ints  # by level: the reverse
    keys: Slots  # by level, as are the next four
    entry: Floats  # the key's value in its level's column
    parent: Ints  # the key's other level
    link: Floats  # and its value there
    branch: Ints  # the levels in the branch that hangs from this one by keys, itself included
    density: Floats  # one number: the recent density of residuals near zero


class Scratch(NamedTuple):
    """Temporary arrays."""

    # By place in the inverse, or by slot.
    change: Floats
    cost_change: Floats
    image: Floats
    # By coefficient, and then the ground.
    vector: Floats
    rest: Floats
    gradient: Floats
    # By level.
    listed: Ints
    speed: Floats  # zero between uses
    is_stuck: Flags  # the key's edge descends, but needs an exact pivot
    # By row.
    rate: Floats  # how fast each residual falls along the edge
    cut: Ints  # the rows that join a branch to other levels
    kink_row: Ints  # the rows that the edge crosses, when, and what each adds to the slope
    kink_time: Floats
    kink_gain: Floats


class State(NamedTuple):
    """Everything that one thread needs to solve. Rows are in the layout's order."""

    layout: RowLayout
    tau: float
    y: Floats
    linear: Floats
    coef: Floats
    rows: Rows
    near: Rows
    fences: Fences
    basis: Basis
    scratch: Scratch
    stop: Flags  # one flag, which another thread raises to have the solve given up


class Vertex(NamedTuple):
    """The solved problem without fences, from which every draw sets out."""

    linear: Floats
    coef: Floats
    resid: Floats
    score: Floats
    basis: Basis


def new_fences(
    layout: RowLayout, start: Ints, column: Ints, value: Floats, limit: Floats, slope: float
) -> Fences:
    """Fences from normals compressed by row, with sorted columns."""
    count, own = len(limit), np.full((2, len(layout.total)), NONE)
    start, split = start.astype(np.int64), start[1:].astype(np.int64)
    if own.size:
        in_levels, in_mains = (
            np.diff(np.append(0, np.cumsum(column >= layout.shared + first))[start])
            for first in (0, layout.table.seconds)
        )
        split -= in_levels
        narrow = np.flatnonzero(in_mains == 1)
        at = start[narrow + 1] - 1
        own[(value[at] > 0).astype(int), column[at] - layout.shared] = narrow
    slack, side, rate = np.zeros(count), np.ones(count), np.zeros(count)
    return Fences(start, split, column.astype(INDEX), value, own, limit, slope, slack, side, rate)


def _new_slots(count: int) -> Slots:
    low, high, dual, tilt, size = np.zeros((5, count))
    return Slots(np.full(count, OPEN), low, high, dual, tilt, size, np.zeros(count, np.bool_))


def _first_room(layout: RowLayout) -> int:
    """How large the inverse is likely to grow.

    With one factor, an open level holds two basic rows, of which there are `shared` to spare, or
    none, in place of the extra row; and a pivot opens two more before it closes any. With two, each
    spare row closes a cycle of levels, whose length grows about as the root of their number.
    """
    shared, cycles = layout.shared, 4 * math.sqrt((layout.shared + 1) * layout.table.seconds)
    return shared + min(len(layout.total), shared + 3 + int(cycles))


def _new_working_set(table: SortedRows, room: int) -> Rows:
    parts: list[Any] = [np.empty((len(part), room), part.dtype) for part in table[:5]]
    dense, column, value, level, entry = parts
    first, end, levels = np.empty((3, len(table.first)), INDEX)
    by_second, source = np.empty(room if table.seconds else 0, INDEX), np.empty(room, INDEX)
    return Rows(
        SortedRows(dense, column, value, level, entry, table.seconds, by_second, first, end),
        np.zeros(2, np.int64), levels, source, np.empty(table.dense.shape[1], INDEX),
        np.empty(room), np.empty(room), np.empty(room),
    )  # fmt: skip


def _new_basis(room: int, levels: int) -> Basis:
    require_bytes(
        8.0 * room**2,
        f"The solver's inverse over {room:,} terms and levels",
        "It grows with the terms, and with how long the chains are that connect the levels.",
    )
    place, parent, branch = np.zeros((3, levels + 1), np.int64)
    return Basis(
        np.zeros(1, np.int64), np.zeros(1, np.bool_), _new_slots(room), np.empty((room, room)),
        np.arange(room), place, _new_slots(levels + 1), np.ones(levels + 1), parent,
        np.zeros(levels + 1), branch, np.empty(1),
    )  # fmt: skip


_NO_FENCES = Fences(
    np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0, INDEX), np.empty(0),
    np.empty((2, 0), np.int64), np.empty(0), 1.0, np.empty(0), np.empty(0), np.empty(0),
)  # fmt: skip


def new_state(layout: RowLayout, y: Floats, tau: float, fences: Fences = _NO_FENCES) -> State:
    """A state to be filled by a cold or a warm start. `y` is in the data's order."""
    n, d, levels, counting = len(y), len(layout.tie_cost), len(layout.total), layout.counting
    rows = Rows(
        layout.table, np.array([n, levels]), counting[:levels], counting, counting,
        layout.steadiness, np.empty(n), np.empty(n),
    )  # fmt: skip
    # A working set of more than half the rows would not repay its copy.
    near = _new_working_set(layout.table, n // 2) if is_screened(layout) else rows
    change, cost_change, image, vector, rest, gradient, speed = np.zeros((7, d + 1))
    kinks = n + len(fences.limit) + 2
    scratch = Scratch(
        change, cost_change, image, vector, rest, gradient, np.empty(levels + 1, INDEX), speed,
        np.zeros(levels, np.bool_), np.empty(n), np.empty(layout.table.level.size, INDEX),
        np.empty(kinks, INDEX), np.empty(kinks), np.empty(kinks),
    )  # fmt: skip
    y, linear, coef = y[layout.order], np.zeros(d), np.empty(d)
    basis = _new_basis(_first_room(layout), levels)
    return State(layout, tau, y, linear, coef, rows, near, fences, basis, scratch, stop_flag())


def with_room(state: State, needed: int) -> State:
    """The state with an empty basis whose inverse has twice this many places."""
    room = min(2 * needed + 1, len(state.coef))
    return state._replace(basis=_new_basis(room, len(state.layout.total)))
