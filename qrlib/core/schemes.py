"""The three ways to disturb a fit. Each says what one block of draws is to either solver."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from qrlib.core.arrays import Floats, Ints
from qrlib.core.density import density_at_zero
from qrlib.core.estimate import Estimate
from qrlib.core.fences import bounding_box, extra_outcome
from qrlib.core.program import Answer, Program
from qrlib.core.simplex.batches import Solutions, solve_deleted, solve_outcomes, solve_perturbed
from qrlib.core.simplex.state import INDEX, Matrix, Start, State, new_fences, new_state

# The simplex meets the box as a penalty this steep. A draw that ends outside it goes to cvxpy.
BOX_SLOPE = 1e8


class Scheme(ABC):
    """A way to disturb one quantile's fit. A block is an array with a row for each draw."""

    def __init__(self, fit: Estimate) -> None:
        self.fit, self.problem = fit, fit.problem

    def new_state(self) -> State:
        """A thread's own arrays."""
        return new_state(self.problem.design, self.problem.target.copy(), self.fit.tau)

    @abstractmethod
    def by_simplex(self, state: State, start: Start, block: Any, out: Solutions) -> None: ...

    @abstractmethod
    def by_cvxpy(self, row: Any) -> Answer: ...

    def to_deviations(self, block: Any, coef: Floats) -> Floats:
        """The terms' draws less their estimates."""
        problem = self.problem
        return (coef - self.fit.solution) @ (problem.unit * problem.to_terms).T


class Gradient(Scheme):
    """Algorithm 3.2. A row is the clusters' multipliers."""

    def __init__(self, fit: Estimate, bounded: bool) -> None:
        super().__init__(fit)
        problem, matrix = self.problem, self.problem.design.matrix
        self.box = bounding_box(problem, fit.solution) if bounded else None
        self.extra_row = (not bounded, extra_outcome(problem), problem.offset)
        scores, cluster = fit.scores, problem.cluster
        sums = np.empty((len(matrix.dense), problem.n_clusters))
        for j, column in enumerate(matrix.dense):
            sums[j] = np.bincount(cluster, column * scores)
        # Sparse entries are only relabelled by cluster: the product with multipliers sums them.
        self.cluster_scores = Matrix(
            sums, matrix.start, cluster[matrix.row].astype(INDEX), matrix.value * scores[matrix.row]
        )

    def new_state(self) -> State:
        if self.box is None:
            fences = new_fences(np.empty((self.problem.n_coef, 1)), np.empty(1), 1.0)
        else:
            normal = np.vstack([self.box.normal, -self.box.normal])
            limit = normal @ self.box.centre + np.tile(self.box.radius, 2)
            fences = new_fences(np.ascontiguousarray(normal.T), limit, BOX_SLOPE)
        return new_state(self.problem.design, self.problem.target, self.fit.tau, fences)

    def by_simplex(self, state: State, start: Start, block: Floats, out: Solutions) -> None:
        solve_perturbed(state, start, self.cluster_scores, block, self.extra_row, out)
        if self.box is not None:
            out.certified[out.side < 0] = False

    @cached_property
    def program(self) -> Program:
        return Program(self.problem, self.fit.tau, self.box)

    def by_cvxpy(self, row: Floats) -> Answer:
        problem = self.problem
        perturbation = problem.matrix().T @ (self.fit.scores * row[problem.cluster])
        return self.program.solve(perturbation)


class Residual(Scheme):
    """The wild bootstrap of Feng, He and Hu (2011). A row is a uniform number for each outcome."""

    def __init__(self, fit: Estimate) -> None:
        super().__init__(fit)
        problem = self.problem
        resid = fit.resid * problem.row_weights
        self.fitted = problem.target - resid / problem.unit
        if resid.any():  # a perfect fit has no density, and nothing to correct
            resid = resid + problem.columns.leverage() * fit.scores / density_at_zero(resid)
        self.size = 2 * np.abs(resid) / problem.unit

    def outcomes(self, uniform: Floats) -> Floats:
        """Fitted values plus w |r|: w is -2 tau with probability tau, else 2 (1 - tau)."""
        tau = self.fit.tau
        outcomes = (uniform >= tau) * self.size
        outcomes += self.fitted - tau * self.size
        return outcomes

    def by_simplex(self, state: State, start: Start, block: Floats, out: Solutions) -> None:
        solve_outcomes(state, start, self.outcomes(block), out)

    def by_cvxpy(self, row: Floats) -> Answer:
        return Program(self.problem, self.fit.tau, y=self.outcomes(row)).solve()


class Deletion(Scheme):
    """The jackknife. A row is the number of the cluster to delete."""

    def __init__(self, fit: Estimate) -> None:
        super().__init__(fit)
        self.unidentified = np.zeros((self.problem.n_clusters, self.problem.n_terms), bool)

    def _mark(self, deleted: Any, loose: Floats) -> None:
        """Note the terms that move along directions which the remaining rows do not identify."""
        to_terms = self.problem.to_terms
        self.unidentified[deleted] = np.abs(loose @ to_terms.T) > 1e-7 * np.abs(to_terms).max(1)

    def by_simplex(self, state: State, start: Start, block: Ints, out: Solutions) -> None:
        loose = np.zeros_like(out.coef)
        solve_deleted(state, start, self.problem.cluster, block, out, loose)
        self._mark(block, loose)

    def by_cvxpy(self, row: int) -> Answer:
        problem = self.problem
        used = problem.cluster != row
        x = problem.matrix()[used]
        gram = x.T @ x
        values, vectors = np.linalg.eigh(gram if isinstance(gram, np.ndarray) else gram.toarray())
        self._mark(row, (vectors * problem.design.tie_cost)[:, values < 1e-12].sum(axis=1))
        return Program(problem, self.fit.tau, used=used).solve()

    def to_deviations(self, block: Ints, coef: Floats) -> Floats:
        return np.where(self.unidentified[block], np.nan, super().to_deviations(block, coef))
