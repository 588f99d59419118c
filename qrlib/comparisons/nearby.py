"""Deletions of small clusters from large data, each at a cost that does not grow with the data.

Such a deletion moves the shared coefficients very little. A row's *margin* is how far they must
move before it can change sides. So a block of deletions is solved on a *neighbourhood*: the deleted
rows, the rows with the least margins, and the rest of their levels. All other rows keep their
scores, which makes them a linear term. The simplex certifies a solution in the neighbourhood, and
it holds for all rows if it has moved by less than the least margin outside.
"""

import math

import numpy as np

from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.estimate import Estimate
from qrlib.solver.problem import Problem
from qrlib.solver.simplex.batches import (
    DELETE,
    Batch,
    dual_solution,
    new_solutions,
    optimal_vertex,
    solve_batch,
)
from qrlib.solver.simplex.layout import RowLayout, SortedRows, some_rows
from qrlib.solver.simplex.state import OPEN, Vertex, new_state

# Deleting c rows passes the margins of about 3 x shared columns x sqrt(c) rows. This many times
# that are kept, so that few deletions have to be solved again on all rows.
ROOM = 8
BLOCK_ROWS = 1000  # the rows that a block's deletions add to its neighbourhood
SMALL = 0.2  # a neighbourhood with a larger share of the rows does not repay its making


def _near_count(problem: Problem) -> int:
    return int(3 * ROOM * problem.layout.shared * math.sqrt(problem.nobs / problem.n_clusters))


def repays(problem: Problem) -> bool:
    """Whether neighbourhoods would be small, and decide every term."""
    table, shared = problem.layout.table, problem.layout.shared
    if table.seconds:  # then a deletion moves the effects of levels far from it
        return False
    level_size = max(float(np.square(table.end - table.first, dtype=float).sum()) / problem.nobs, 1)
    rows = level_size * _near_count(problem) + BLOCK_ROWS + problem.nobs / problem.n_clusters
    return shared > 0 and rows < SMALL * problem.nobs and not problem.to_terms[:, shared:].any()


def block_size(problem: Problem) -> int:
    return max(1, BLOCK_ROWS * problem.n_clusters // problem.nobs)


def _shared_sums(table: SortedRows, weights: Floats, shared: int) -> Floats:
    sums = np.zeros(shared)
    sums[: len(table.dense)] = table.dense @ weights
    return sums + np.bincount(table.column.ravel(), (table.value * weights).ravel(), shared)


def _margins(layout: RowLayout, vertex: Vertex) -> Floats:
    """A residual moves with its own row and with its level's key. Keys do not move at all."""
    table, keys = layout.table, vertex.basis.keys.row
    length = np.sqrt(sum(np.einsum("ji,ji->i", part, part) for part in (table.dense, table.value)))
    of_key = np.where(keys == OPEN, 0.0, length[keys] / vertex.basis.entry)
    reach = np.maximum(length + (table.entry * of_key[table.level]).sum(axis=0), 1e-300)
    with np.errstate(over="ignore"):
        margins = np.maximum(np.abs(vertex.resid) - 1e-9, 0.0) / reach  # less the solver's jitter
    margins[keys[keys != OPEN]] = np.inf
    return margins


class Neighbourhoods:
    """One fit's deletions. Rows are numbered as in the layout."""

    def __init__(self, fit: Estimate, vertex: Vertex, deletions: Batch) -> None:
        self.fit, self.deletions, layout = fit, deletions, fit.problem.layout
        margins = _margins(layout, vertex)
        self.limit = np.partition(margins, count := _near_count(fit.problem))[count]
        self.near = np.flatnonzero(margins <= self.limit)
        self.y = fit.problem.target[layout.order]
        self.duals = dual_solution(layout, vertex)[0][layout.order]
        # The effect of a level outside follows its key, and takes its tie cost along.
        keys, self.tilts = vertex.basis.keys, np.zeros(len(margins))
        self.tilts[keys.row[keys.row != OPEN]] = keys.tilt[keys.row != OPEN]
        self.all_tilts = _shared_sums(layout.table, self.tilts, layout.shared)

    def _with_levels(self, rows: Ints) -> Ints:
        table = self.fit.problem.layout.table
        in_level = (table.level[:, rows] < len(table.first)).any(axis=0)
        levels = np.unique(table.level[:, rows[in_level]])
        sizes = (table.end[levels] - table.first[levels]).astype(np.int64)
        whole = np.repeat(table.end[levels] - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        return np.concatenate([whole, np.unique(rows[~in_level])])

    def solve(self, clusters: range) -> Floats:
        """The terms' changes without each cluster; NaN where they are not certified."""
        fit, problem = self.fit, self.fit.problem
        shared = problem.layout.shared
        bounds = self.deletions.bounds[clusters.start : clusters.stop + 1]
        members = self.deletions.members[bounds[0] : bounds[-1]]
        rows = self._with_levels(np.concatenate([self.near, members]))
        layout, columns = some_rows(problem.layout, rows)
        table, duals, y = layout.table, self.duals[rows], self.y[rows]
        layout.tie_cost[:shared] += _shared_sums(table, self.tilts[rows], shared) - self.all_tilts
        # At the fit, the rows outside cancel the gradient of those inside.
        linear = np.zeros(len(columns))
        linear[:shared] = _shared_sums(table, duals, shared)
        start = optimal_vertex(layout, y, fit.tau, fit.solution[columns], linear)
        out = new_solutions(len(clusters), len(columns))
        if start is not None:
            numbers = np.arange(len(clusters), dtype=float).reshape(-1, 1)
            members = np.searchsorted(rows, members)
            batch = Batch(DELETE, numbers, members=members, bounds=bounds - bounds[0])
            solve_batch(new_state(layout, y, fit.tau), start, batch, out)
        moves = out.coef[:, :shared] - fit.solution[:shared]
        holds = out.certified & (np.linalg.norm(moves, axis=1) < self.limit)
        moves[~holds | out.loose[:, :shared].any(axis=1)] = np.nan
        return moves @ (problem.unit * problem.to_terms[:, :shared]).T
