"""The working set: the rows near the fitted plane (after Portnoy and Koenker, 1997).

The other rows are assumed to keep their signs, so they enter only through the duals. The
certificate, which looks at all rows, finds those that did not.
"""

import math

import numpy as np

from qrlib.solver.arrays import Floats
from qrlib.solver.simplex.basis import add_reduced
from qrlib.solver.simplex.jit import ONE, lowest_bit, routine, step, vectorised
from qrlib.solver.simplex.layout import RowLayout, is_screened
from qrlib.solver.simplex.linesearch import WORD, bit, weighted_select
from qrlib.solver.simplex.matrix import dot, fill, is_wide, take_columns
from qrlib.solver.simplex.pricing import excess
from qrlib.solver.simplex.state import Rows, State, Vertex

SAMPLED = 32  # about this many rows of a sample lie within the distance that it estimates


def response(layout: RowLayout, vertex: Vertex) -> Floats | None:
    """About how far a gradient moves the dense coefficients; None for few rows, or tied ones.

    That is the inverse of J, the Gram matrix of the rows near the plane over the width of their
    band. With heteroscedastic errors it is far from a multiple of the identity.
    """
    dense = layout.table.dense
    p, n = dense.shape
    if not is_screened(layout) or p == 0:
        return None
    m = min(n - 1, int(n ** (2 / 3)) + 20 * p)
    distance = np.where(vertex.score == 0, np.inf, np.abs(vertex.resid))
    nearest = np.argpartition(distance, m)
    near, width = dense[:, nearest[:m]], 2 * distance[nearest[m]]
    if not 1e-6 < width < np.inf:
        return None
    return width * np.linalg.inv(near @ near.T + 0.02 * m / n * np.eye(p))


def focused(layout: RowLayout, inverse: Floats | None) -> RowLayout:
    """The layout with a better guess, from the `response`, at how far each row will move."""
    dense, n = layout.table.dense, len(layout.order)
    if inverse is None or len(dense) < len(layout.tie_cost):
        return layout
    shift = np.concatenate(
        [((inverse @ dense[:, at : at + 8192]) ** 2).sum(axis=0) for at in range(0, n, 8192)]
    )
    return layout._replace(steadiness=1 / np.sqrt(shift + 0.1 * shift.mean() / len(dense)))


@step
def rows_to_cross(state: State) -> float:
    """About how many rows change sign on the way to the solution.

    Their sum has to cancel the gradient. With orthonormal columns that takes about
    sqrt(n) x its length, whatever the density of the residuals.
    """
    slots, gradient = state.basis.slots, state.scratch.change[: state.basis.used[0]]
    fill(gradient, 0.0)
    for slot in range(len(gradient)):
        descent, direction = excess(slots, slot)
        if descent > 0.0 and not is_wide(state, slots.row[slot]):
            add_reduced(state, slots.row[slot], descent * direction, gradient)
    return math.sqrt(len(state.y) * dot(gradient, gradient))


@step
def distance_holding(state: State, rows: Rows, wanted: int) -> float:
    """The distance from the plane within which about `wanted` rows lie, from a sample of rows."""
    scratch, count = state.scratch, 0
    stride = (wanted // SAMPLED) | 1
    scratch.kink_time[0] = 0.0
    for i in range(0, rows.used[0], stride):
        scratch.kink_time[count] = abs(rows.resid[i]) * rows.steadiness[i]
        scratch.kink_gain[count] = stride
        count += rows.score[i] != 0.0
    at = weighted_select(
        scratch.kink_row, scratch.kink_time, scratch.kink_gain, count, 1.0 * wanted
    )
    return scratch.kink_time[max(min(at, count - 1), 0)]


@vectorised
def list_near_rows(state: State, rows: Rows, distance: float) -> int:
    """List in the scratch the rows within a distance, and the basic ones; return their number."""
    basis, listed, n, m = state.basis, state.scratch.kink_row, len(state.y), 0
    for row in basis.slots.row[: basis.used[0]]:
        if 0 <= row < n:
            rows.resid[rows.place[row]] = 0.0
    for level in rows.levels[: rows.used[1]]:
        if 0 <= basis.keys.row[level] < n:
            rows.resid[rows.place[basis.keys.row[level]]] = 0.0
    for first in range(0, rows.used[0], WORD):
        resid, steadiness = rows.resid[first:], rows.steadiness[first:]
        close = np.uint64(0)
        for i in range(min(WORD, rows.used[0] - first)):
            close |= bit(i, abs(resid[i]) * steadiness[i] <= distance)
        while close:
            listed[m] = first + np.int64(lowest_bit(close))
            close &= close - ONE
            m += 1
    return m


@step
def group_by_level(state: State, rows: Rows, count: int) -> int:
    """Find each main level's rows in the scratch's list, and drop the keys that are alone there.

    Return the number of rows left.
    """
    near, listed, level_of = state.near, state.scratch.kink_row, rows.table.level[0]
    at, m, levels = 0, 0, rows.table.seconds
    while at < count:
        level, first = level_of[listed[at]], m
        while at < count and level_of[listed[at]] == level:
            listed[m] = listed[at]
            at, m = at + 1, m + 1
        if m == first + 1 and rows.source[listed[first]] == state.basis.keys.row[level]:
            m = first
        elif level < len(near.levels):
            near.table.first[level], near.table.end[level], near.levels[levels] = first, m, level
            levels += 1
    near.used[1] = levels
    return m


@step
def group_by_second(near: Rows) -> None:
    """Sort the working set's rows by their levels of the second factor, by counting."""
    table, level_of, total = near.table, near.table.level[1][: near.used[0]], 0
    fill(table.end[: table.seconds], 0)
    for level in level_of:
        if level < table.seconds:
            table.end[level] += 1
    for level in range(table.seconds):
        near.levels[level], table.first[level], total = level, total, total + table.end[level]
        table.end[level] = table.first[level]
    for i, level in enumerate(level_of):
        if level < table.seconds:
            table.by_second[table.end[level]] = i
            table.end[level] += 1


@routine
def gather(state: State, rows: Rows, wanted: int) -> bool:
    """Make about `wanted` of the rows, which may be the working set itself, the working set.

    Return False if they are too many for it.
    """
    near = state.near
    if wanted > len(near.source):
        return False
    m = list_near_rows(state, rows, distance_holding(state, rows, wanted))
    if len(near.levels):
        m = group_by_level(state, rows, m)
    if m > len(near.source):
        return False
    listed, near.used[0] = state.scratch.kink_row[:m], m
    for i, old in enumerate(listed):
        row = rows.source[old]
        near.source[i], near.place[row], near.steadiness[i] = row, i, rows.steadiness[old]
        near.resid[i], near.score[i] = rows.resid[old], rows.score[old]
    table, copy = rows.table, near.table
    take_columns(table.dense, listed, copy.dense)
    take_columns(table.column, listed, copy.column)
    take_columns(table.value, listed, copy.value)
    take_columns(table.level, listed, copy.level)
    take_columns(table.entry, listed, copy.entry)
    if table.seconds:
        group_by_second(near)
    return True


@step
def scatter(state: State, rows: Rows) -> None:
    """Copy a working set's scores back."""
    if rows.used[0] < len(state.y):
        for i in range(rows.used[0]):
            state.rows.score[rows.source[i]] = rows.score[i]
