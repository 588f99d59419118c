"""How a fit's draws differ from it, in terms that either solver reads; and the simplex's side."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrlib import method
from qrlib.solver.arrays import Floats
from qrlib.solver.estimate import Estimate
from qrlib.solver.fences import Box, bounding_box, box_fences, extra_outcome, extra_row_fence
from qrlib.solver.simplex.batches import DELETE, PERTURB, REPLACE, Batch, Solutions, solve_batch
from qrlib.solver.simplex.screening import focused, response
from qrlib.solver.simplex.state import State, Vertex, new_state

FORECAST_FROM = 6  # dense columns

Gradient = Callable[[Floats], Floats]  # from a block of multipliers to its perturbations


class Scheme(NamedTuple):
    """A way to disturb one quantile's fit."""

    batch: Callable[[Floats], Batch]  # from random numbers, a row for each draw, to the problems
    box: Box | None = None


def gradient(fit: Estimate) -> Gradient:
    """The paper's perturbation, on the working columns."""
    columns, cluster = fit.problem.columns, fit.problem.cluster
    kinds = (x for x in (columns.matrix.dense.T, columns.sparse) if x is not None and x.shape[1])
    parts = [method.gradient(x, fit.scores, cluster) for x in kinds]
    return lambda block: np.hstack([part(block) for part in parts])


def with_extra_row(fit: Estimate, perturb: Gradient, y_star: float | None = None) -> Scheme:
    """Algorithm 3.2's draws."""
    extra, offset = y_star or extra_outcome(fit.problem), fit.problem.offset
    return Scheme(lambda block: Batch(PERTURB, np.ascontiguousarray(perturb(block)), extra, offset))


def in_box(fit: Estimate, perturb: Gradient, faces: Floats | None = None) -> Scheme:
    """The same over a compact set. `faces` is `bounding_box`'s."""
    box = bounding_box(fit.problem, fit.solution, faces)
    return Scheme(lambda block: Batch(PERTURB, np.ascontiguousarray(perturb(block))), box)


class BySimplex:
    """Solves whole batches from the fit's vertex, on any number of threads."""

    def __init__(self, fit: Estimate, start: Vertex, box: Box | None) -> None:
        self.fit, self.start, self.box, self.own = fit, start, box, threading.local()
        layout = fit.problem.layout
        moves = response(layout, start)
        self.layout = focused(layout, moves)
        # The forecast takes a linear term to the dense coefficients' move, to first order. Pivots
        # from there have to fill a new basis, which pays only with several dense columns, or with
        # two factors, where they do so anyway.
        least = 1 if layout.table.seconds else max(FORECAST_FROM, layout.shared / 2)
        self.forecast = None if moves is None or len(moves) < least else -moves

    def solve(self, batch: Batch, out: Solutions) -> None:
        if self.forecast is not None and batch.kind != DELETE:
            batch = batch._replace(moves=self._dense_linear_terms(batch) @ self.forecast)
        state = getattr(self.own, "state", None) or self._new_state(batch)
        self.own.state = solve_batch(state, self.start, batch, out)
        if self.box is not None:  # which the simplex meets as a penalty, and so may pass
            out.certified[out.side < 0] = False

    def _dense_linear_terms(self, batch: Batch) -> Floats:
        dense, tau = self.fit.problem.columns.matrix.dense, self.fit.tau
        if batch.kind == REPLACE:
            return np.where(batch.rows < tau, 1 - tau, -tau) @ dense.T
        return batch.rows[:, : len(dense)]

    def _new_state(self, batch: Batch) -> State:
        """A thread's own arrays."""
        problem = self.fit.problem
        if batch.kind != PERTURB:
            return new_state(self.layout, problem.target, self.fit.tau)
        fences = extra_row_fence(problem) if self.box is None else box_fences(problem, self.box)
        return new_state(self.layout, problem.target, self.fit.tau, fences)
