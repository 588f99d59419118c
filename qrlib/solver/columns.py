"""From the user's columns to working columns that the solvers can rely on.

Fixed effects and rare dummies stay sparse and are scaled to unit length. The other terms are
made orthogonal to them and to each other. Badly scaled or nearly collinear terms then cannot
disturb a solver, and its tolerances have one meaning for all data.

The dense columns come first, and the *levels* last: those of the second largest factor, if they are
many, and then those of the largest, the *main* one. Memory grows only linearly with the levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.levels import BLOCK, Gram, independent_levels, level_dummies
from qrlib.solver.memory import require_inverse
from qrlib.solver.simplex.layout import INDEX, Matrix

# A term is redundant if less than this share of its length is left after the columns before it.
# The cube of a calendar year keeps about 1e-8. So does a copy that was rounded to single
# precision, as Stata stores numbers, so such a column has its own limit.
COLLINEAR, COLLINEAR_IF_SINGLE = 1e-10, 1e-6
ROUNDING = 1e-14  # the error that a QR decomposition can leave, as a share of a column's length
# With less left than this, a Gram matrix has too few digits and a QR decomposition takes over.
GRAM_LIMIT = 1e-4
# Dummies are stored sparsely if at least MANY of them are each on in at most RARE of the rows.
MANY, RARE = 10, 0.1
# A second factor counts as levels if its size, squared, is at least this share of the rows. A
# smaller one costs less in the solver's inverse than it would in its forest.
SECOND_FROM = 0.1


@dataclass(frozen=True)
class Columns:
    """The working columns, and the way back from their coefficients."""

    matrix: Matrix
    sparse: Any  # the sparse columns as a scipy array, or None
    gram: Gram | None  # their Gram matrix
    seconds: int  # the number of the second factor's levels
    kept: Flags  # for each term
    # The original coefficients are the kept terms', then those of all levels of the fixed effects.
    from_dense: Floats  # original coefficients x dense columns
    places: Ints  # each sparse column's original coefficient
    scale: Floats  # and the factor that leads to it
    constant: Floats | None  # the working coefficients whose fitted value is 1, if there are any

    @property
    def n_coef(self) -> int:
        return len(self.matrix.dense) + len(self.scale)

    @property
    def mains(self) -> int:
        return 0 if self.gram is None else len(self.gram.squares)

    @property
    def rank(self) -> Ints:
        """Each column's number when the sparse ones are put in the model's order."""
        p = len(self.matrix.dense)
        return np.concatenate([np.arange(p), p + self.places.argsort().argsort()])

    def to_original(self, coef: Floats, sizes: bool = False) -> Floats:
        """The original coefficients; with `sizes`, a bound on them from one on the working ones."""
        p = len(self.matrix.dense)
        original = (np.abs(self.from_dense) if sizes else self.from_dense) @ coef[:p]
        if len(self.scale):
            original[self.places] += self.scale * coef[p:]
        return original

    def fitted(self, coef: Floats) -> Floats:
        p = len(self.matrix.dense)
        values = coef[:p] @ self.matrix.dense
        return values if self.sparse is None else values + self.sparse @ coef[p:]

    def least_squares(self, y: Floats) -> Floats:
        dense = self.matrix.dense @ y
        if self.gram is None:
            return dense
        return np.concatenate([dense, self.gram.solve(self.sparse.T @ y)])

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        leverage = np.einsum("ji,ji->i", self.matrix.dense, self.matrix.dense)
        return leverage if self.gram is None else leverage + self.gram.leverage(self.sparse)


def _project_out(dummies: Any, levels: int, dense: Floats) -> tuple[Gram, Floats, Floats]:
    """Regress dense columns (stored as rows) on sparse ones: Gram matrix, slopes, residuals."""
    is_diagonal = levels == dummies.shape[1]
    gram = Gram(np.ones(levels)) if is_diagonal else Gram.of(dummies.T @ dummies, levels)
    slopes, resid = np.empty((len(dense), dummies.shape[1])), np.empty(dense.shape)
    step = max(BLOCK // dense.shape[1], 1)
    for some in (slice(j, j + step) for j in range(0, len(dense), step)):
        solved = gram.solve(dummies.T @ dense[some].T)
        slopes[some], resid[some] = solved.T, dense[some] - (dummies @ solved).T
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
        left = np.abs(factor.diagonal())
        # A column that is a small difference of large ones is left with their rounding errors.
        steps = (
            np.triu(factor, 1) / np.where(left > least[keep], factor.diagonal(), np.inf)[:, None]
        )
        noise = ROUNDING * lengths[keep] @ np.abs(np.linalg.inv(np.eye(len(left)) + steps))
        redundant = left <= np.maximum(least[keep], noise)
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


def _disjoint(dummies: Floats) -> Flags:
    """The longest run of consecutive dummies (stored as rows) that have no row in common."""
    latest, begin, best = np.full(dummies.shape[1], -1), 0, (0, 0)
    for j, dummy in enumerate(dummies):
        on = np.flatnonzero(dummy)
        begin = max(begin, latest[on].max() + 1)
        latest[on] = j
        best = max(best, (j + 1 - begin, begin))
    run = np.zeros(len(dummies), bool)
    run[best[1] : best[1] + best[0]] = True
    return run


def _levels_last(dummies: Any, used: Flags, factor: Ints) -> tuple[Any, Ints, int, int]:
    """The used columns with the levels last, their numbers, and how many are main and second.

    The columns of one `factor` have no row in common; -1 stands for none.
    """
    sizes = np.bincount(factor[used & (factor >= 0)], minlength=2)
    main, second = np.argsort(-sizes, kind="stable")[:2]
    seconds = int(sizes[second]) if sizes[second] ** 2 >= SECOND_FROM * dummies.shape[0] else 0
    place = 2 * (factor == main) + ((factor == second) & (seconds > 0))
    order = np.flatnonzero(used)[np.argsort(place[used], kind="stable")]
    is_same = len(order) == len(used) and (np.diff(order) > 0).all()
    return dummies if is_same else dummies[:, order], order, int(sizes[main]), seconds


def _orthogonalise(
    terms: Floats, dummies: Any, levels: int, weights: Floats | None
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
        gram, slopes, dense = _project_out(dummies, levels, dense)
    factor, keep = _triangular_factor(dense, lengths, terms)
    if not keep.all():
        dense, slopes = dense[keep], slopes[:, keep]
    return dummies, scale, gram, slopes, dense, factor, keep


def working_columns(x: Floats, effects: Sequence[Ints], weights: Floats | None) -> Columns:
    """Drop the redundant terms of x, and transform the rest. Rows are multiplied by weights."""
    terms, sizes = x.T, [int(codes.max()) + 1 for codes in effects]
    dummies, chosen, mains, seconds = None, None, 0, 0
    order = group = np.empty(0, int)
    used = np.empty(0, bool)
    if effects:
        require_inverse(len(terms), sizes)
        dummies, group = level_dummies(effects), np.repeat(np.arange(len(sizes)), sizes)
        used = independent_levels(effects, dummies, group)
        chosen, order, mains, seconds = _levels_last(dummies, used, group)
    block, scale, gram, slopes, dense, factor, kept = _orthogonalise(terms, chosen, mains, weights)
    terms = terms if kept.all() else terms[kept]

    rare = _rare_dummies(terms)
    if rare.any():
        from scipy import sparse

        group = np.append(np.where(_disjoint(terms[rare]), len(sizes), -1), group)
        blocks = [sparse.csc_array(terms[rare].T)] + ([] if dummies is None else [dummies])
        dummies, terms = sparse.hstack(blocks, format="csc"), terms[~rare]
        chosen, order, mains, seconds = _levels_last(dummies, np.append(rare[rare], used), group)
        block, scale, gram, slopes, dense, factor, _ = _orthogonalise(terms, chosen, mains, weights)

    p, inverse = len(factor), np.linalg.inv(factor)
    places = np.concatenate([np.flatnonzero(rare), len(rare) + np.arange(len(used))])[order]
    from_dense = np.zeros((len(rare) + len(used), p))
    from_dense[np.flatnonzero(~rare)] = inverse
    from_dense[places] = -scale[:, None] * (slopes @ inverse)

    constant = None
    if effects:
        in_first = (places >= len(rare)) & (places < len(rare) + sizes[0])
        constant = np.concatenate([np.zeros(p), in_first / scale])
    elif p and (terms[0] == terms[0, 0]).all():
        constant = np.concatenate([factor[:, 0], slopes[:, 0]]) / terms[0, 0]

    orthonormal = np.ascontiguousarray(inverse.T @ dense)
    if block is None:
        matrix = Matrix(orthonormal, np.zeros(1, INDEX), np.empty(0, INDEX), np.empty(0))
    else:
        matrix = Matrix(
            orthonormal, block.indptr.astype(INDEX), block.indices.astype(INDEX), block.data
        )
    return Columns(matrix, block, gram, seconds, kept, from_dense, places, scale, constant)
