"""The working columns as the kernels read them: row by row, with each level's rows together."""

from typing import Any, NamedTuple

import numpy as np

from qrlib.solver.arrays import Floats, Ints

# Unsigned, so that numba emits no test for negative indices.
INDEX = np.uint32
FAR = 300.0  # times the outcome's spread; the box is 1,000 times its range away
FEW_ROWS = 1500  # up to here a working set costs more than it saves, unless there are two factors


class Matrix(NamedTuple):
    """Dense columns (stored columns x rows), followed by sparse ones (compressed by column)."""

    dense: Floats
    start: Ints
    row: Ints
    value: Floats


class SortedRows(NamedTuple):
    """Rows in the order of their main levels. The second factor's levels are numbered first.

    A row that has no level of a factor is in the *ground*: one past the last level, with entry 0.
    """

    dense: Floats  # columns x rows
    column: Ints  # layers x rows: each row's entries in the shared sparse columns, padded with 0
    value: Floats
    level: Ints  # factors x rows: each row's level of the main factor, and of the second
    entry: Floats  # the row's value in that level's column
    seconds: int  # the number of the second factor's levels
    by_second: Ints  # the rows, sorted by those
    first: Ints  # a main level has the rows first, ..., end - 1; a second one, those of by_second
    end: Ints


class RowLayout(NamedTuple):
    """What all solves on one set of columns share. The columns have unit length."""

    table: SortedRows
    shared: int  # the number of columns that are not levels; they come first
    order: Ints  # each row's number in the data
    counting: Ints  # 0, 1, ..., n - 1
    total: Floats  # the sum of each level's entries
    steadiness: Floats  # 1 / how far a row's residual moves with the coefficients
    far: Floats  # with two factors: the size from which a residual is on the scale of the fences
    jitter: Floats  # numbers in (0, 1) that separate tied rows
    tie_cost: Floats  # among several solutions, the one with the least tie_cost'b is returned


def is_screened(layout: RowLayout) -> bool:
    """Whether pivots look only at a working set of the rows."""
    return len(layout.order) > FEW_ROWS or layout.table.seconds > 0


def _layers(row: Ints, column: Ints, value: Floats, n: int) -> tuple[Ints, Floats]:
    """Stack each row's sparse entries, so that every layer has one for each row."""
    if not len(row):
        return np.empty((0, n), INDEX), np.empty((0, n))
    by_row, counts = np.argsort(row, kind="stable"), np.bincount(row, minlength=n)
    row = row[by_row]
    layer = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    columns, values = np.zeros((counts.max(), n), INDEX), np.zeros((counts.max(), n))
    columns[layer, row], values[layer, row] = column[by_row], value[by_row]
    return columns, values


def _sorted_table(matrix: Matrix, mains: int, seconds: int) -> tuple[SortedRows, Ints]:
    """The table of a matrix whose last columns are levels, and the order of its rows."""
    dense, start, row, value = matrix
    (p, n), levels = dense.shape, mains + seconds
    others = len(start) - 1 - levels
    split, middle = start[others], start[others + seconds]
    columns = np.repeat(np.arange(p, p + others), np.diff(start[: others + 1])) if others else row
    layers = _layers(row[:split], columns, value[:split], n)
    shape = (mains > 0) + (seconds > 0), n
    level, entry = np.full(shape, levels, INDEX), np.zeros(shape)
    order, by_second, first = np.arange(n), np.empty(0, INDEX), start[others:-1] - split
    end = start[others + 1 :] - split
    if levels:
        numbers, count = np.repeat(np.arange(levels), end - first), len(row) - middle
        level[0, :count], entry[0, :count] = numbers[middle - split :], value[middle:]
        first[seconds:] -= middle - split
        end[seconds:] -= middle - split
        in_none = np.ones(n, bool)
        in_none[row[middle:]] = False
        order = np.concatenate([row[middle:], order[in_none]])
        if (np.diff(order) < 0).any():
            dense, layers = (
                dense.take(order, 1),
                (layers[0].take(order, 1), layers[1].take(order, 1)),
            )
    if seconds:
        by_second = order.argsort().astype(INDEX)[row[split:middle]]
        level[1, by_second], entry[1, by_second] = numbers[: middle - split], value[split:middle]
    return SortedRows(dense, *layers, level, entry, seconds, by_second, first, end), order


def new_layout(
    matrix: Matrix, mains: int, seconds: int, rank: Ints, weights: Floats | None
) -> RowLayout:
    """Lay out a matrix that ends with the second factor's levels, and then the main factor's.

    A column's tie cost goes by its `rank`, so it does not depend on which columns those are.
    """
    table, order = _sorted_table(matrix, mains, seconds)
    n, d, levels = len(order), len(rank), mains + seconds
    leverage = np.einsum("ji,ji->i", table.dense, table.dense)
    if len(table.value):
        leverage += np.einsum("ji,ji->i", table.value, table.value)
    # In a level, a residual also moves with the key, which is a typical row.
    steadiness = 1 / np.sqrt(leverage + (0.1 + (d - mains if levels else 0)) / n)
    total = np.bincount(table.level.ravel(), table.entry.ravel())[:levels].astype(float)
    numbers = np.random.Generator(np.random.SFC64(0)).random(d + n)
    counting = np.arange(n, dtype=INDEX)
    far = np.full(n if seconds else 0, FAR)
    if seconds and weights is not None:
        far *= weights[order] / np.median(weights)
    return RowLayout(
        table, d - levels, order, counting, total, steadiness, far, numbers[d:], 1 + numbers[rank]
    )


def some_rows(layout: RowLayout, rows: Ints) -> tuple[RowLayout, Ints]:
    """The layout of some sorted rows, with whole levels of one factor, and the columns it keeps."""
    old, n = layout.table, len(rows)
    parts: list[Any] = [part.take(rows, 1) for part in old[:5]]
    dense, column, value, level, entry = parts
    levels, first, level.flat = np.unique(level.ravel(), return_index=True, return_inverse=True)
    levels = levels[levels < len(old.first)]
    bounds = np.append(first, n)[: len(levels) + 1].astype(INDEX)
    table = SortedRows(
        dense, column, value, level, entry, 0, old.by_second, bounds[:-1], bounds[1:]
    )
    columns = np.concatenate([np.arange(layout.shared), layout.shared + levels.astype(np.int64)])
    part = RowLayout(
        table, layout.shared, np.arange(n), layout.counting[:n], layout.total[levels],
        layout.steadiness[rows], layout.far, layout.jitter[rows], layout.tie_cost[columns],
    )  # fmt: skip
    return part, columns
