"""From the user's columns to working columns that the solvers can rely on.

Fixed effects and rare dummies stay sparse and are scaled to unit length. The other terms are
made orthogonal to them and to each other. Badly scaled or nearly collinear terms then cannot
disturb a solver, and its tolerances have one meaning for all data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrlib.core.arrays import Flags, Floats, Ints
from qrlib.core.simplex.state import INDEX, Matrix

# A term is redundant if less than this share of its length is left after the columns before it.
# The cube of a calendar year keeps about 1e-8. So does a copy that was rounded to single
# precision, as Stata stores numbers, so such a column has its own limit.
COLLINEAR, COLLINEAR_IF_SINGLE = 1e-10, 1e-6
# With less left than this, a Gram matrix has too few digits and a QR decomposition takes over.
GRAM_LIMIT = 1e-4
# Dummies are stored sparsely if at least MANY of them are each on in at most RARE of the rows.
MANY, RARE = 10, 0.1


@dataclass(frozen=True)
class Columns:
    """The working columns, and the way back from their coefficients."""

    matrix: Matrix
    sparse: Any  # the sparse columns as a scipy array, or None
    gram: Any  # a sparse factorisation of their Gram matrix, or None
    kept: Flags  # for each term
    to_original: Floats  # (kept terms, then all levels of the fixed effects) x working columns
    constant: Floats | None  # the working coefficients whose fitted value is 1, if there are any

    def fitted(self, coef: Floats) -> Floats:
        p = len(self.matrix.dense)
        values = coef[:p] @ self.matrix.dense
        return values if self.sparse is None else values + self.sparse @ coef[p:]

    def least_squares(self, y: Floats) -> Floats:
        dense = self.matrix.dense @ y
        if self.sparse is None:
            return dense
        return np.concatenate([dense, self.gram.solve(self.sparse.T @ y)])

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        leverage = np.einsum("ji,ji->i", self.matrix.dense, self.matrix.dense)
        if self.sparse is not None:
            rows, inverse = self.sparse.tocsr(), self.gram.solve(np.eye(self.sparse.shape[1]))
            for first in range(0, len(leverage), 1024):
                block = rows[first : first + 1024]
                leverage[first : first + 1024] += block.multiply(block @ inverse).sum(axis=1)
        return leverage


def level_dummies(effects: Sequence[Ints]) -> Any:
    """The fixed effects' dummies, side by side, as a sparse array."""
    from scipy import sparse

    n = len(effects[0])
    blocks = [sparse.csr_array((np.ones(n), codes, np.arange(n + 1))) for codes in effects]
    return sparse.hstack(blocks, format="csr").tocsc()


def _independent_levels(dummies: Any, effects: Sequence[Ints]) -> Flags:
    """Keep the first factor whole; of the others, drop the earliest levels that are redundant."""
    first, keep = int(effects[0].max()) + 1, np.ones(dummies.shape[1], bool)
    if len(effects) == 1:
        return keep
    gram = (dummies.T @ dummies).tocsr()
    counts, cross = gram.diagonal(), gram[first:, :first]
    rest = (gram[first:, first:] - cross.multiply(1 / counts[:first]) @ cross.T).toarray()
    factor = np.zeros_like(rest)
    for j in reversed(range(len(rest))):  # Cholesky from the last level, skipping zero pivots
        column = rest[j, : j + 1] - factor[j + 1 :, j] @ factor[j + 1 :, : j + 1]
        keep[first + j] = column[j] > 1e-9 * counts[first + j]
        if keep[first + j]:
            factor[j, : j + 1] = column / np.sqrt(column[j])
    return keep


def _project_out(dummies: Any, dense: Floats) -> tuple[Any, Floats, Floats]:
    """Regress dense columns (stored as rows) on sparse ones: factorisation, slopes, residuals."""
    from scipy.sparse.linalg import splu

    gram = splu((dummies.T @ dummies).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    slopes, resid = np.empty((len(dense), dummies.shape[1])), np.empty(dense.shape)
    transposed = dummies.T
    for j, column in enumerate(dense):
        slopes[j] = gram.solve(transposed @ column)
        resid[j] = column - dummies @ slopes[j]
    return gram, slopes.T, resid


def _qr(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _was_single(column: Floats) -> bool:
    """Whether a column looks rounded to single precision. Halves and quarters are exact."""
    with np.errstate(over="ignore"):
        return bool((column.astype(np.float32) == column).all() and (column * 16 % 1).any())


def _triangular_factor(dense: Floats, lengths: Floats, raw: Floats) -> tuple[Floats, Flags]:
    """R of the QR decomposition of the columns that are not redundant, and which those are."""
    keep = np.ones(len(dense), bool)
    try:
        factor = np.linalg.cholesky(dense @ dense.T).T
        if (factor.diagonal() > GRAM_LIMIT * lengths).all():
            return factor, keep
    except np.linalg.LinAlgError:
        pass
    whole: Floats = np.zeros((len(dense), len(dense)))
    for first in range(0, dense.shape[1], 2**15):  # by blocks of rows, to need no full copy
        whole = _qr(np.vstack([whole, dense[:, first : first + 2**15].T]))
    least = lengths * [COLLINEAR_IF_SINGLE if _was_single(term) else COLLINEAR for term in raw]
    while True:
        factor = _qr(whole[:, keep])
        redundant = np.abs(factor.diagonal()) <= least[keep]
        if not redundant.any():
            return factor * np.sign(factor.diagonal())[:, None], keep
        keep[np.flatnonzero(keep)[redundant.argmax()]] = False


def _rare_dummies(terms: Floats) -> Flags:
    rare = np.zeros(len(terms), bool)
    if len(terms) >= MANY:
        for j, column in enumerate(terms):
            head = column[:100]
            if (head * (head - 1) == 0).all() and column.sum() <= RARE * len(column):
                rare[j] = (column * (column - 1) == 0).all()
    return rare if rare.sum() >= MANY else np.zeros_like(rare)


def _orthogonalise(
    terms: Floats, dummies: Any, weights: Floats | None
) -> tuple[Any, Floats, Any, Floats, Floats, Floats, Flags]:
    """Weight and scale the sparse columns, and factorise what they leave of the dense ones."""
    dense = terms if weights is None else terms * weights
    lengths = np.sqrt(np.einsum("ji,ji->j", dense, dense))
    slopes: Floats = np.empty((0, len(dense)))
    scale, gram = np.empty(0), None
    if dummies is not None:
        dummies = dummies.copy()
        if weights is not None:
            dummies.data *= weights[dummies.indices]
        scale = 1 / np.sqrt(np.add.reduceat(dummies.data**2, dummies.indptr[:-1]))
        dummies.data *= np.repeat(scale, np.diff(dummies.indptr))
        gram, slopes, dense = _project_out(dummies, dense)
    factor, keep = _triangular_factor(dense, lengths, terms)
    if not keep.all():
        dense, slopes = dense[keep], slopes[:, keep]
    return dummies, scale, gram, slopes, dense, factor, keep


def working_columns(x: Floats, effects: Sequence[Ints], weights: Floats | None) -> Columns:
    """Drop the redundant terms of x, and transform the rest. Rows are multiplied by weights."""
    terms, dummies, levels = x.T, None, np.empty(0, bool)
    if effects:
        dummies = level_dummies(effects)
        levels = _independent_levels(dummies, effects)
        dummies = dummies[:, levels] if not levels.all() else dummies
    block, scale, gram, slopes, dense, factor, kept = _orthogonalise(terms, dummies, weights)
    terms = terms if kept.all() else terms[kept]

    rare = _rare_dummies(terms)
    if rare.any():
        from scipy import sparse

        blocks = [sparse.csc_array(terms[rare].T)] + ([] if dummies is None else [dummies])
        dummies, terms = sparse.hstack(blocks, format="csc"), terms[~rare]
        block, scale, gram, slopes, dense, factor, _ = _orthogonalise(terms, dummies, weights)

    p, d = len(factor), len(factor) + len(scale)
    inverse = np.linalg.inv(factor)
    places = np.flatnonzero(np.concatenate([rare, levels]))  # of the sparse columns' coefficients
    to_original = np.zeros((len(rare) + len(levels), d))
    to_original[np.flatnonzero(~rare), :p] = inverse
    to_original[places, :p] = -scale[:, None] * (slopes @ inverse)
    to_original[places, np.arange(p, d)] = scale

    constant = None
    if effects:
        first = np.arange(int(effects[0].max()) + 1) + rare.sum()
        constant = np.zeros(d)
        constant[p + first] = 1 / scale[first]
    elif p and (terms[0] == terms[0, 0]).all():
        constant = np.concatenate([factor[:, 0], slopes[:, 0]]) / terms[0, 0]

    orthonormal = np.ascontiguousarray(inverse.T @ dense)
    if block is None:
        matrix = Matrix(orthonormal, np.zeros(1, INDEX), np.empty(0, INDEX), np.empty(0))
    else:
        matrix = Matrix(
            orthonormal, block.indptr.astype(INDEX), block.indices.astype(INDEX), block.data
        )
    return Columns(matrix, block, gram, kept, to_original, constant)
