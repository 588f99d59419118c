"""The working set: the rows near the fitted plane (after Portnoy and Koenker, 1997).

The other rows are assumed to keep their signs, so they enter only through the duals. The
certificate, which looks at all rows, finds those that did not.
"""

import math

import numpy as np

from qrlib.core.arrays import Floats
from qrlib.core.simplex.jit import routine, step
from qrlib.core.simplex.linesearch import ONE, WORD, bit, lowest_bit, weighted_select
from qrlib.core.simplex.matrix import add_row, dot, fill
from qrlib.core.simplex.state import EMPTY, Design, State

FEW_ROWS = 1500  # up to here a working set costs more than it saves
SAMPLED = 48  # about this many rows of a sample lie within the distance that it estimates


def focused(design: Design, resid: Floats) -> Design:
    """The design with a better guess, from a fit's residuals, at how far each row will move.

    A gradient g moves the coefficients by about inverse(J) g, where J is the Gram matrix of the
    rows near the plane. With heteroscedastic errors that is far from a multiple of the identity.
    """
    dense = design.matrix.dense
    p, n = dense.shape
    if n <= FEW_ROWS or p == 0:
        return design
    m = min(n - 1, int(n ** (2 / 3)) + 20 * p)
    near = dense[:, np.argpartition(np.abs(resid), m)[:m]]
    inverse = np.linalg.inv(near @ near.T * (n / m) + 0.02 * np.eye(p))
    shift = np.concatenate(
        [((inverse @ dense[:, at : at + 8192]) ** 2).sum(axis=0) for at in range(0, n, 8192)]
    )
    return design._replace(steadiness=1 / np.sqrt(shift + 0.1 / n))


@step
def rows_to_cross(state: State) -> float:
    """About how many rows change sign on the way to the solution.

    Their sum has to cancel the gradient. With orthonormal columns that takes about
    sqrt(n) x its length, whatever the density of the residuals.
    """
    basis, gradient = state.basis, state.scratch.vector
    fill(gradient, 0.0)
    for slot in range(len(basis.row)):
        dual = basis.dual[slot]
        excess = dual - min(max(dual, basis.low[slot]), basis.high[slot])
        if basis.row[slot] == EMPTY:
            gradient[slot] += excess
        elif excess != 0.0:
            add_row(state, basis.row[slot], excess, gradient)
    dense = gradient[: state.design.matrix.dense.shape[0]]
    return math.sqrt(len(state.y) * dot(dense, dense))


@step
def distance_holding(state: State, wanted: int) -> float:
    """The distance from the plane within which about `wanted` rows lie, from a sample of rows."""
    scratch, count = state.scratch, 0
    stride = (wanted // SAMPLED) | 1
    for i in range(0, len(state.y), stride):
        scratch.kink_time[count] = abs(state.rows.resid[i]) * state.design.steadiness[i]
        scratch.kink_gain[count] = stride
        count += 1
    at = weighted_select(
        scratch.kink_row, scratch.kink_time, scratch.kink_gain, count, 1.0 * wanted
    )
    return scratch.kink_time[min(at, count - 1)]


@step
def list_near_rows(state: State, distance: float) -> int:
    """Number the rows within a distance, the basic ones included. Return 0 if they are too many."""
    near, n, m = state.near, len(state.y), 0
    for row in state.basis.row:
        if 0 <= row < n:
            state.rows.resid[row] = 0.0
    for first in range(0, n, WORD):
        if m + WORD > len(near.source):
            return 0
        resid, steadiness = state.rows.resid[first:], state.design.steadiness[first:]
        close = np.uint64(0)
        for i in range(min(WORD, n - first)):
            close |= bit(i, abs(resid[i]) * steadiness[i] <= distance)
        while close:
            row = first + np.int64(lowest_bit(close))
            close &= close - ONE
            near.source[m], near.place[row] = row, m
            m += 1
    return m


@step
def copy_sparse_columns(state: State, m: int) -> None:
    """Sort the working set's sparse entries by column, by counting."""
    design, matrix, source = state.design, state.near.matrix, state.near.source
    p, start = matrix.dense.shape[0], matrix.start
    fill(start, 0)
    for row in source[:m]:
        for at in range(design.row_start[row], design.row_start[row + 1]):
            start[design.row_column[at] - p] += 1
    for column in range(1, len(start)):
        start[column] += start[column - 1]
    for i in range(m - 1, -1, -1):
        for at in range(design.row_start[source[i]], design.row_start[source[i] + 1]):
            column = design.row_column[at] - p
            start[column] -= 1
            matrix.row[start[column]], matrix.value[start[column]] = i, design.row_value[at]


@routine
def gather(state: State, wanted: int) -> int:
    """Copy about `wanted` rows to the working set; return their number, or 0 if too many."""
    rows, near = state.rows, state.near
    if wanted > len(near.source):
        return 0
    m = list_near_rows(state, distance_holding(state, wanted))
    source = near.source[:m]
    for i in range(m):
        near.resid[i], near.score[i] = rows.resid[source[i]], rows.score[source[i]]
    for j in range(rows.matrix.dense.shape[0]):
        column, out = rows.matrix.dense[j], near.matrix.dense[j]
        for i in range(m):
            out[i] = column[source[i]]
    if len(near.matrix.start) > 1:
        copy_sparse_columns(state, m)
    return m


@step
def scatter(state: State, m: int) -> None:
    """Copy the working set's scores back."""
    for i in range(m):
        state.rows.score[state.near.source[i]] = state.near.score[i]
