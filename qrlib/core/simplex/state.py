"""The arrays of a solve. They are allocated here, once, and the kernels only fill them."""

from typing import NamedTuple

import numpy as np

from qrlib.core.arrays import Flags, Floats, Ints

# Unsigned, so that numba emits no test for negative indices.
INDEX = np.uint32

# In `Basis.row`: the slot holds no row yet, and pins its own coefficient instead.
EMPTY = -1


class Matrix(NamedTuple):
    """Dense columns (stored columns x rows), followed by sparse ones (compressed by column)."""

    dense: Floats
    start: Ints
    row: Ints
    value: Floats


class Design(NamedTuple):
    """What all solves on one design share. Its columns have unit length."""

    matrix: Matrix
    row_start: Ints  # the sparse columns again, compressed by row
    row_column: Ints
    row_value: Floats
    all_rows: Ints  # 0, 1, ..., n - 1
    steadiness: Floats  # 1 / how far a row's fitted value moves with the coefficients
    jitter: Floats  # numbers in (0, 1) that separate tied rows
    tie_cost: Floats  # among several solutions, the one with the least tie_cost'b is returned


class Rows(NamedTuple):
    """The rows that pivots look at: all of them, or a working set."""

    matrix: Matrix
    source: Ints  # each row's number in the design
    place: Ints  # and the reverse
    resid: Floats
    score: Floats  # tau or tau - 1; 0 for a basic or a deleted row


class Fences(NamedTuple):
    """Soft limits normal'b <= limit. In a basis, fence k is row n + k."""

    normal: Floats  # coefficients x fences
    limit: Floats
    slope: float  # the cost of each unit beyond a limit
    slack: Floats
    side: Floats  # 1 inside, 0 basic, -1 beyond
    rate: Floats  # how fast the slack falls along the current edge


class Basis(NamedTuple):
    """A vertex. All but the last two arrays have one entry for each slot."""

    row: Ints
    low: Floats  # the range of an optimal dual; low == high marks a slot that has to be released
    high: Floats
    dual: Floats
    tilt: Floats  # the tie cost of the slot's edge
    dense_size: Floats  # the edge's squared length in the dense coefficients: 0 for a local edge
    sparse_size: Floats
    endless: Flags  # the objective is level along the edge, and no row ever ends it
    inverse: Floats  # coefficients x slots: the edges
    density: Floats  # one number: the recent density of residuals near zero


class Scratch(NamedTuple):
    """Temporary arrays."""

    edge: Floats
    support: Ints  # where the edge is not zero
    vector: Floats
    image: Floats
    touched: Ints
    gradient: Floats
    rate: Floats  # how fast each residual falls along the edge
    moved: Ints  # along a local edge, the rows that move
    moved_rate: Floats
    kink_row: Ints  # the rows that the edge crosses, when, and what each adds to the slope
    kink_time: Floats
    kink_gain: Floats


class State(NamedTuple):
    """Everything that one thread needs to solve."""

    design: Design
    tau: float
    y: Floats
    linear: Floats
    coef: Floats
    rows: Rows
    near: Rows
    fences: Fences
    basis: Basis
    scratch: Scratch


class Start(NamedTuple):
    """The solved problem without linear term and fences, from which every draw sets out."""

    coef: Floats
    resid: Floats
    score: Floats
    basis: Basis


def new_design(matrix: Matrix) -> Design:
    """Add to a matrix what the solver derives from it."""
    p, n = matrix.dense.shape
    levels = len(matrix.start) - 1
    row_start = np.zeros(n + 1, INDEX)
    row_column, row_value = matrix.row, matrix.value
    if levels:
        order = np.argsort(matrix.row, kind="stable")
        row_start[1:] = np.bincount(matrix.row, minlength=n).cumsum()
        row_column = np.repeat(np.arange(p, p + levels, dtype=INDEX), np.diff(matrix.start))[order]
        row_value = matrix.value[order]
    leverage = np.einsum("ji,ji->i", matrix.dense, matrix.dense)
    steadiness = 1 / np.sqrt(leverage + 0.1 / n)
    numbers = np.random.Generator(np.random.SFC64(0)).random(p + levels + n)
    tie_cost, jitter = 1 + numbers[: p + levels], numbers[p + levels :]
    all_rows = np.arange(n, dtype=INDEX)
    return Design(matrix, row_start, row_column, row_value, all_rows, steadiness, jitter, tie_cost)


def new_fences(normal: Floats, limit: Floats, slope: float) -> Fences:
    """Fences with the coefficients inside all of them."""
    k = len(limit)
    return Fences(normal, limit, slope, np.zeros(k), np.ones(k), np.zeros(k))


def new_state(design: Design, y: Floats, tau: float, fences: Fences | None = None) -> State:
    """A state to be filled by a cold or a warm start."""
    matrix = design.matrix
    (p, n), d, stored = matrix.dense.shape, len(design.tie_cost), len(matrix.row)
    if fences is None:
        fences = new_fences(np.empty((d, 0)), np.empty(0), 1.0)
    rows = Rows(matrix, design.all_rows, design.all_rows, np.empty(n), np.empty(n))
    room = n // 2  # a larger working set would not repay its copy
    copy = Matrix(
        np.empty((p, room)), np.empty(d - p + 1, INDEX), np.empty(stored, INDEX), np.empty(stored)
    )
    near = Rows(copy, np.empty(room, INDEX), np.empty(n, INDEX), np.empty(room), np.empty(room))
    low, high, dual, tilt, dense_size, sparse_size = np.empty((6, d))
    basis = Basis(
        np.full(d, EMPTY), low, high, dual, tilt, dense_size, sparse_size,
        np.empty(d, np.bool_), np.empty((d, d)), np.empty(1),
    )  # fmt: skip
    kinks = n + len(fences.limit)
    scratch = Scratch(
        np.empty(d), np.empty(d, INDEX), np.empty(d), np.empty(d), np.empty(d, INDEX), np.empty(d),
        np.empty(n), np.empty(n, INDEX), np.empty(n),
        np.empty(kinks, INDEX), np.empty(kinks), np.empty(kinks),
    )  # fmt: skip
    return State(design, tau, y, np.zeros(d), np.empty(d), rows, near, fences, basis, scratch)
