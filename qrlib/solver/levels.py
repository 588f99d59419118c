"""Least squares on sparse columns, in memory that grows linearly with their rows and levels.

The largest factor's dummies have no row in common, so their Gram matrix is diagonal. Eliminating
them leaves a matrix over the other columns: the Schur complement. A small one is factorised. The
factors of a large one would fill in, so it is solved by conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.memory import require_bytes

BLOCK = 2**21  # numbers in a temporary array: 16 MB
DIRECT = 400  # a Schur complement up to this wide is factorised however few the rows are
PRECISION = 1e-13  # of conjugate gradients: far below what makes a term redundant
STEPS = 3000  # of conjugate gradients. Levels that are well connected need about fifty


def level_dummies(effects: Sequence[Ints]) -> Any:
    """The fixed effects' dummies, side by side, as a sparse array."""
    from scipy import sparse

    n = len(effects[0])
    blocks = [sparse.csr_array((np.ones(n), codes, np.arange(n + 1))) for codes in effects]
    return (sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]).tocsc()


@dataclass(frozen=True)
class Gram:
    """The Gram matrix of sparse columns, the last of which have no row in common."""

    squares: Floats  # the squared lengths of those last columns
    # Sparse arrays, or None if there are no other columns.
    means: Any = None  # the slopes of the others on the last
    others: Any = None  # the others' own Gram matrix
    factor: Floats | None = None  # the lower Cholesky factor of a small Schur complement

    @classmethod
    def of(cls, gram: Any, levels: int, factorise: bool = True) -> "Gram":
        """From the sparse matrix itself, which is diagonal in its last `levels` columns."""
        width = gram.shape[0] - levels
        squares = gram.diagonal()[width:]
        if width == 0:
            return cls(squares)
        rows = gram.T.tocsr()  # it is symmetric, and as a rule compressed by column
        means = rows[width:, :width]
        means.data /= np.repeat(squares, np.diff(means.indptr))
        parts = cls(squares, means, rows[:width, :width])
        is_small = width**2 <= max(DIRECT**2, 2 * gram.nnz)
        return parts.factorised() if factorise and is_small else parts

    def schur(self) -> Any:
        cross = self.means.copy()
        cross.data *= np.repeat(self.squares, np.diff(cross.indptr))
        return self.others - self.means.T @ cross

    def factorised(self) -> "Gram":
        schur = self.schur().toarray()
        try:
            factor = np.linalg.cholesky(schur)
        except np.linalg.LinAlgError:  # extreme weights leave some combination to rounding
            factor = np.linalg.cholesky(schur + 1e-12 * np.diag(self.others.diagonal()))
        return replace(self, factor=np.asfortranarray(factor))

    def solve_schur(self, right: Floats) -> Floats:
        from scipy.linalg import cho_solve
        from scipy.sparse import linalg

        if self.factor is not None:
            return np.asarray(cho_solve((self.factor, True), right, check_finite=False))
        whole, transposed = self.others.diagonal(), self.means.T
        scale = np.maximum(whole - transposed.power(2) @ self.squares, 1e-12 * whole) ** -0.5

        def product(vector: Floats) -> Floats:
            vector = scale * vector
            within = self.others @ vector - transposed @ (self.squares * (self.means @ vector))
            return np.asarray(scale * within)

        operator = linalg.LinearOperator(self.others.shape, product, dtype=float)
        solved = np.empty(right.shape)
        for column, out in zip(np.atleast_2d(right.T), np.atleast_2d(solved.T), strict=True):
            found, failed = linalg.cg(operator, scale * column, rtol=PRECISION, maxiter=STEPS)
            if failed:  # the levels hang together in long chains, whose factors stay sparse
                options = {"SymmetricMode": True}
                factors = linalg.splu(self.schur().tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
                return np.asarray(factors.solve(right))
            out[:] = scale * found
        return solved

    def solve(self, right: Floats) -> Floats:
        """The inverse times a vector, or times the columns of a matrix."""
        others, own = right[: -len(self.squares)], right[-len(self.squares) :]
        alone = (own.T / self.squares).T
        if self.means is None:
            return alone
        others = self.solve_schur(others - self.means.T @ own)
        return np.concatenate([others, alone - self.means @ others])

    def leverage(self, columns: Any) -> Floats:
        """The diagonal of the columns' hat matrix."""
        levels = columns[:, -len(self.squares) :]
        leverage = np.asarray(levels.power(2) @ (1 / self.squares))
        if self.means is None:
            return leverage
        width = self.others.shape[0]
        require_bytes(
            32.0 * width**2,
            f"The leverages of the rows, with {width:,} levels beside the largest factor's,",
            "bootstrap() needs no leverages, and its memory grows only linearly with the levels.",
        )
        inverse = (self.factorised() if self.factor is None else self).solve_schur(np.eye(width))
        inverse, step = np.ascontiguousarray(inverse), max(1, BLOCK // width)
        others, levels = columns[:, :width].tocsr(), levels.tocsr()
        for rows in (slice(first, first + step) for first in range(0, len(leverage), step)):
            rest = others[rows] - levels[rows] @ self.means
            leverage[rows] += rest.multiply(rest @ inverse).sum(axis=1)
        return leverage


def _null_space(gram: Floats, scale: Floats) -> Floats:
    """A basis of the vectors that a Gram matrix sends to zero, by a pivoted Cholesky factor."""
    from scipy.linalg import lapack, solve_triangular

    scaled = gram / np.outer(scale, scale)
    factor, order, rank, _ = lapack.dpstrf(scaled, tol=1e-9)
    rank *= scaled.diagonal().max() > 1e-9  # LAPACK takes its first pivot however small it is
    null = np.zeros((len(gram), len(gram) - rank))
    null[order[rank:] - 1] = np.eye(len(gram) - rank)
    if rank:
        null[order[:rank] - 1] = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    return null / scale[:, None]


def _drop_combinations(dummies: Any, first: int, rest: Ints, second: Ints, main: Ints) -> Ints:
    """The redundant levels, given that those of the main and the second factor are independent."""
    from scipy import sparse

    order, r = np.concatenate([rest, second, main]), len(rest)
    gram = dummies[:, order].T @ dummies[:, order]
    pair, whole = Gram.of(gram[r:, r:], len(main)), Gram.of(gram, len(main), factorise=False)
    schur = whole.schur().tocsc()[:, :r].toarray()
    slopes = pair.solve_schur(schur[r:]) if len(second) else schur[r:]
    null = _null_space(schur[:r] - schur[r:].T @ slopes, np.sqrt(whole.others.diagonal()[:r]))
    null = np.vstack([null, -slopes @ null])
    null /= np.abs(null).max(axis=0, initial=0.0)
    to_all = sparse.vstack([sparse.identity(len(null)), -whole.means], format="csr")
    candidates, dropped = order.argsort()[first:], []
    for begin in range(0, len(candidates), 256):
        if not null.size:
            break
        block = to_all[candidates[begin : begin + 256]] @ null
        while (involved := np.abs(block).max(axis=1, initial=0.0) > 1e-7).any():
            level = involved.argmax()
            dropped.append(candidates[begin + level])
            j = np.abs(block[level]).argmax()
            ratios = block[level] / block[level, j]
            block, null = (np.delete(m - np.outer(m[:, j], ratios), j, 1) for m in (block, null))
    return order[dropped]


def independent_levels(effects: Sequence[Ints], dummies: Any, factor: Ints) -> Flags:
    """Keep the first factor's levels; of the others, drop the earliest that are redundant.

    `factor` has each level's. A level is redundant if some combination of the dummies that is zero
    in every row involves it, and none of those dropped before it. Two factors have one such
    combination for each set of levels that their rows connect.
    """
    keep, sizes = np.ones(len(factor), bool), np.bincount(factor)
    if len(effects) == 1:
        return keep
    from scipy.sparse import coo_array, csgraph

    main, second = np.argsort(-sizes, kind="stable")[:2]
    ends = tuple(effects[j] + sizes[:j].sum() for j in (main, second))
    joined = coo_array((np.ones(len(ends[0])), ends), shape=(len(keep), len(keep)))
    connected = csgraph.connected_components(joined, directed=False)[1]
    in_pair = (factor == main) | (factor == second)
    later = np.flatnonzero(in_pair & (factor > 0))
    keep[later[np.unique(connected[later], return_index=True)[1]]] = False
    if not in_pair.all():
        parts = (np.flatnonzero(keep & (factor == j)) for j in (second, main))
        rest = np.flatnonzero(~in_pair)
        keep[_drop_combinations(dummies, sizes[0], rest, *sorted(parts, key=len))] = False
    return keep


def solve_normal_equations(matrix: Any, row_weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(X' diag(row_weights) X)^-1 right, for a dense or sparse X."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix.T @ (matrix * row_weights[:, None]), right)
    gram = (matrix.T @ matrix.multiply(row_weights[:, None])).tocsc()
    # The levels come last, as far back as the matrix is diagonal.
    column = np.repeat(np.arange(len(right)), np.diff(gram.indptr))
    others = column[gram.indices > column].max(initial=-1) + 1
    return Gram.of(gram, len(right) - others).solve(right)


def is_constant(values: np.ndarray, codes: np.ndarray) -> bool:
    """Whether there is one value within each level of a factor."""
    one = np.empty(codes.max() + 1, values.dtype)
    one[codes] = values
    return np.array_equal(one[codes], values)
