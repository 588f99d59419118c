"""Products with the design. Loops run over whole slices, which is what LLVM vectorises."""

import numpy as np

from qrlib.core.arrays import Floats
from qrlib.core.simplex.jit import routine, step
from qrlib.core.simplex.state import Design, Matrix, State


@step
def fill(out: np.ndarray, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@step
def copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@step
def add_multiple(factor: float, source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * source[i]


@step
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total


@routine
def add_combination(factor: float, weights: Floats, table: Floats, out: Floats) -> None:
    """out += factor * weights @ table, skipping zero weights."""
    for c in range(len(weights)):
        if weights[c] != 0.0:
            add_multiple(factor * weights[c], table[c], out)


@routine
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
        fill(out, 0.0)
    for j in range(lead % 4, p, 4):
        a, b = dense[j][first:], dense[j + 1][first:]
        c, e = dense[j + 2][first:], dense[j + 3][first:]
        u, v, w, x = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
        for i in range(len(out)):
            out[i] += u * a[i] + v * b[i] + w * c[i] + x * e[i]


@step
def add_sparse_column(matrix: Matrix, column: int, factor: float, out: Floats) -> None:
    for at in range(np.uint64(matrix.start[column]), np.uint64(matrix.start[column + 1])):
        out[matrix.row[at]] += factor * matrix.value[at]


@step
def add_sparse_product(matrix: Matrix, factor: float, coef: Floats, out: Floats) -> None:
    """out += factor * the sparse columns times their part of coef."""
    p = matrix.dense.shape[0]
    for column in range(len(coef) - p):
        if coef[p + column] != 0.0:
            add_sparse_column(matrix, column, factor * coef[p + column], out)


@step
def add_dense_sums(dense: Floats, first: int, weights: Floats, out: Floats) -> None:
    """out += the dense columns' weighted sums, from row `first` on."""
    for j in range(dense.shape[0]):
        out[j] += dot(dense[j][first:], weights)


@step
def add_sparse_sums(matrix: Matrix, weights: Floats, out: Floats) -> None:
    p = matrix.dense.shape[0]
    for column in range(len(out) - p):
        total = 0.0
        for at in range(np.uint64(matrix.start[column]), np.uint64(matrix.start[column + 1])):
            total += matrix.value[at] * weights[matrix.row[at]]
        out[p + column] += total


@step
def add_sparse_row(design: Design, row: int, factor: float, out: Floats) -> None:
    for at in range(design.row_start[row], design.row_start[row + 1]):
        out[design.row_column[at]] += factor * design.row_value[at]


@step
def add_row(state: State, row: int, factor: float, out: Floats) -> None:
    """out += factor * a row of the design, or a fence's normal."""
    dense = state.design.matrix.dense
    p, n = dense.shape
    if row < n:
        for j in range(p):
            out[j] += factor * dense[j, row]
        add_sparse_row(state.design, row, factor, out)
    else:
        for j in range(len(out)):
            out[j] += factor * state.fences.normal[j, row - n]


@step
def row_residual(state: State, row: int) -> tuple[float, float]:
    """A row's (or fence's) residual, and the size of the numbers that it was computed from."""
    design, coef = state.design, state.coef
    p, n = design.matrix.dense.shape
    resid = state.y[row] if row < n else state.fences.limit[row - n]
    size = 1.0 + abs(resid)
    if row < n:
        for j in range(p):
            term = design.matrix.dense[j, row] * coef[j]
            resid, size = resid - term, size + abs(term)
        for at in range(design.row_start[row], design.row_start[row + 1]):
            term = design.row_value[at] * coef[design.row_column[at]]
            resid, size = resid - term, size + abs(term)
    else:
        for j in range(len(coef)):
            term = state.fences.normal[j, row - n] * coef[j]
            resid, size = resid - term, size + abs(term)
    return resid, size
