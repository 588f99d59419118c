"""Products with the rows. Loops run over whole slices, which is what LLVM vectorises."""

import numpy as np

from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.simplex.jit import routine, signed, step, vectorised
from qrlib.solver.simplex.layout import SortedRows
from qrlib.solver.simplex.state import PIN, Rows, State


@vectorised
def fill(out: np.ndarray, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@vectorised
def copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@vectorised
def take_columns(source: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(source)):
        for i in range(len(places)):
            out[j, i] = source[j, places[i]]


@vectorised
def add_multiple(factor: float, source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * source[i]


@vectorised
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total


@vectorised
def add_combination(factor: float, weights: Floats, table: Floats, out: Floats) -> None:
    """out += factor * weights @ table, skipping zero weights."""
    for c in range(len(weights)):
        if weights[c] != 0.0:
            times, source = factor * weights[c], table[c]
            for i in range(len(out)):
                out[i] += times * source[i]


@vectorised
def dense_product(dense: Floats, coef: Floats, first: int, out: Floats) -> None:
    """out = the dense columns times coef, from row `first` on, up to four columns a pass."""
    p = dense.shape[0]
    lead = (p - 1) % 4 + 1 if p else 0
    if lead == 0:
        fill(out, 0.0)
    elif lead == 1:
        a, u = dense[0][first:], coef[0]
        for i in range(len(out)):
            out[i] = u * a[i]
    elif lead == 2:
        a, b, u, v = dense[0][first:], dense[1][first:], coef[0], coef[1]
        for i in range(len(out)):
            out[i] = u * a[i] + v * b[i]
    elif lead == 3:
        a, b, c = dense[0][first:], dense[1][first:], dense[2][first:]
        u, v, w = coef[0], coef[1], coef[2]
        for i in range(len(out)):
            out[i] = u * a[i] + v * b[i] + w * c[i]
    else:
        a, b, c, e = dense[0][first:], dense[1][first:], dense[2][first:], dense[3][first:]
        u, v, w, x = coef[0], coef[1], coef[2], coef[3]
        for i in range(len(out)):
            out[i] = u * a[i] + v * b[i] + w * c[i] + x * e[i]
    for j in range(lead, p, 4):
        a, b = dense[j][first:], dense[j + 1][first:]
        c, e = dense[j + 2][first:], dense[j + 3][first:]
        u, v, w, x = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
        for i in range(len(out)):
            out[i] += u * a[i] + v * b[i] + w * c[i] + x * e[i]


@vectorised
def add_layers(columns: Ints, values: Floats, coef: Floats, first: int, out: Floats) -> None:
    """out += sparse columns, given in layers, times coef, from row `first` on."""
    for layer in range(len(values)):
        column, value = columns[layer][first:], values[layer][first:]
        for i in range(len(out)):
            out[i] += value[i] * coef[column[i]]


@step
def add_dense_sums(dense: Floats, first: int, weights: Floats, out: Floats) -> None:
    """out += the dense columns' weighted sums, from row `first` on."""
    for j in range(dense.shape[0]):
        out[j] += dot(dense[j][first:], weights)


@step
def is_wide(state: State, row: int) -> bool:
    """Whether a row is a fence with entries in several levels."""
    k = row - len(state.y)
    return k >= 0 and state.fences.start[k + 1] - state.fences.split[k] > 1


@step
def table_levels(table: SortedRows, i: int) -> tuple[int, float, int, float]:
    """A row's main level and its entry there, and the same for the second factor."""
    main = second = len(table.first)
    main_entry = second_entry = 0.0
    if len(table.level):
        main, main_entry = signed(table.level[0, i]), table.entry[0, i]
    if table.seconds:
        second, second_entry = signed(table.level[1, i]), table.entry[1, i]
    return main, main_entry, second, second_entry


@step
def levels_of(state: State, row: int) -> tuple[int, float, int, float]:
    """The same for a row, a fence or a pin. A wide fence counts as in the ground."""
    fences, layout, k = state.fences, state.layout, row - len(state.y)
    if row >= 0 and k < 0:
        return table_levels(layout.table, row)
    level, entry, ground = -1, 1.0, len(layout.total)
    if row < 0:
        level = PIN - row - layout.shared
    elif fences.start[k + 1] - fences.split[k] == 1:
        at = fences.split[k]
        level, entry = signed(fences.column[at]) - layout.shared, fences.value[at]
    return (level, entry, ground, 0.0) if level >= 0 else (ground, 0.0, ground, 0.0)


@step
def add_table_row(table: SortedRows, row: int, factor: float, out: Floats) -> None:
    i = np.uint64(row)
    for j in range(table.dense.shape[0]):
        out[j] += factor * table.dense[j, i]
    for layer in range(table.value.shape[0]):
        out[table.column[layer, i]] += factor * table.value[layer, i]


@routine
def add_shared(state: State, rows: Rows, row: int, factor: float, out: Floats) -> None:
    """out += factor * the shared columns' entries of a fence, a pin, or one of `rows`."""
    fences, k = state.fences, row - len(state.y)
    if k >= 0:
        for at in range(fences.start[k], fences.split[k]):
            out[fences.column[at]] += factor * fences.value[at]
    elif row >= 0:
        add_table_row(rows.table, rows.place[row], factor, out)
    elif PIN - row < state.layout.shared:
        out[PIN - row] += factor


@step
def add_row(state: State, row: int, factor: float, out: Floats) -> None:
    """out += factor * a whole row, fence or pin. `out` has a last entry for the ground."""
    fences, table, k = state.fences, state.layout.table, row - len(state.y)
    if k >= 0:
        for at in range(fences.start[k], fences.start[k + 1]):
            out[fences.column[at]] += factor * fences.value[at]
    elif row >= 0:
        add_table_row(table, row, factor, out)
        for side in range(len(table.level)):
            out[state.layout.shared + table.level[side, row]] += factor * table.entry[side, row]
    else:
        out[PIN - row] += factor


@step
def row_product(state: State, row: int, coef: Floats) -> tuple[float, float]:
    """A row or fence times coef, and the size of the numbers that this adds up."""
    fences, table, k = state.fences, state.layout.table, row - len(state.y)
    total = size = 0.0
    if k >= 0:
        for at in range(fences.start[k], fences.start[k + 1]):
            term = fences.value[at] * coef[fences.column[at]]
            total, size = total + term, size + abs(term)
        return total, size
    for j in range(table.dense.shape[0]):
        term = table.dense[j, row] * coef[j]
        total, size = total + term, size + abs(term)
    for layer in range(table.value.shape[0]):
        term = table.value[layer, row] * coef[table.column[layer, row]]
        total, size = total + term, size + abs(term)
    for side in range(len(table.level)):
        if table.entry[side, row] != 0.0:
            term = table.entry[side, row] * coef[state.layout.shared + table.level[side, row]]
            total, size = total + term, size + abs(term)
    return total, size


@step
def outcome(state: State, row: int) -> float:
    n = len(state.y)
    return float(state.y[row] if row < n else state.fences.limit[row - n])


@step
def row_residual(state: State, row: int) -> tuple[float, float]:
    """A row's (or fence's) residual, and the size of the numbers that it was computed from."""
    (fitted, size), value = row_product(state, row, state.coef), outcome(state, row)
    return value - fitted, 1.0 + abs(value) + size


@routine
def fence_products(state: State, coef: Floats, out: Floats) -> None:
    """out = each fence's normal times coef."""
    start, column, value = state.fences.start, state.fences.column, state.fences.value
    half = len(out) // 2
    for k in range(len(out) - half):
        total = 0.0
        for at in range(np.uint64(start[k]), np.uint64(start[k + 1])):
            total += value[at] * coef[column[at]]
        out[half + k], out[k] = -total, total
