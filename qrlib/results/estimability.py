"""Which predictions the data identify.

Let Z hold every column of a model: its terms, those dropped as collinear, and a dummy for each
level of the fixed effects. If Z v = 0, the coefficients b and b + v fit the data equally well. So a
new row z has a prediction only if z v = 0 for every such v. Otherwise its value depends on which
column or level happened to be set to zero.

A dropped column less its regression on the kept ones is one v. The fixed effects can have thousands
more, as when firms and workers fall into groups that never meet. One random combination of those
stands for all of them: a row that fails any of them fails it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.problem import Problem

EPSILON, ROUNDING = 2e-16, 1e-13  # of one number, and of a long sum relative to its parts
MARGIN = 10  # a new row may miss z v = 0 by this many times what the data's own rows do


def fitted_values(x: Floats, effects: Sequence[Ints], coef: Floats, sizes: Sequence[int]) -> Floats:
    """Rows times columns of `coef`, which lists the terms and then each factor's `sizes` levels."""
    values, first = x @ coef[: x.shape[1]], x.shape[1]
    for codes, size in zip(effects, sizes, strict=False):  # a contrast has no fixed effects
        values += coef[first + codes]
        first += size
    return values


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The vectors v: one for each dropped column, and a last one for the fixed effects."""

    problem: Problem
    sizes: list[int]  # the number of levels of each fixed effect
    vectors: Floats  # (kept terms and levels, v); the weight of v's own dropped column is 1
    noise: Floats  # how far from zero rounding leaves Z v
    parts: Floats  # the size of the numbers that cancel in it

    @classmethod
    def of(cls, problem: Problem, dropped: Floats) -> "NullSpace":
        sizes = [int(codes.max()) + 1 for codes in problem.effects]
        columns, p = problem.columns, problem.n_terms
        vectors = np.zeros((p + sum(sizes), dropped.shape[1] + 1))
        if len(sizes) > 1:
            vectors[p:, -1] = np.random.default_rng(0).normal(size=sum(sizes))
        noise, parts = np.zeros((2, vectors.shape[1]))
        magnitudes = np.abs(problem.x)
        for j, column in enumerate([*dropped.T, np.zeros(problem.nobs)]):
            v = vectors[:, j]
            if not (column.any() or v.any()):
                continue
            left = column + fitted_values(problem.x, problem.effects, v, sizes)
            for _ in range(2):  # the second regression recovers the digits that the first lost
                v -= columns.to_original(columns.least_squares(left * problem.row_weights))
                left = column + fitted_values(problem.x, problem.effects, v, sizes)
            parts[j] = fitted_values(magnitudes, problem.effects, np.abs(v), sizes).max()
            noise[j] = np.abs(left).max()
        parts[-1] += 1  # if the fixed effects have no such v, this one is all rounding
        return cls(problem, sizes, vectors, noise + EPSILON * parts, parts)

    def violated(
        self, x: Floats, kept: Flags, effects: Sequence[Ints] = (), error: Floats | None = None
    ) -> Flags:
        """(rows, v): where z v is not zero. `x` has all the columns, each good to `error`."""
        terms = x[:, kept]
        gap = fitted_values(terms, effects, self.vectors, self.sizes)
        gap[:, :-1] += x[:, ~kept]
        excess = np.abs(gap) - MARGIN * ROUNDING * self.parts
        if error is not None:
            excess -= error[kept] @ np.abs(self.vectors[: kept.sum()]) + np.append(error[~kept], 0)
        # The error in v counts for more in a row far from the data, as that in a slope would.
        doubtful = (excess > 0).any(axis=1)
        levels, whiten = [codes[doubtful] for codes in effects], self.problem.columns.from_dense
        whitened = fitted_values(terms[doubtful], levels, whiten, self.sizes)
        distance = np.zeros((len(x), 1))
        distance[doubtful, 0] = np.sqrt(self.problem.nobs) * np.linalg.norm(whitened, axis=1)
        return np.asarray(excess > MARGIN * self.noise * (1 + distance))
