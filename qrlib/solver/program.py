"""The paper's cvxpy `Program` on the working columns: for `solver="cvxpy"`, and as the fallback."""

import threading

import numpy as np

from qrlib.method import Program
from qrlib.solver.arrays import Floats
from qrlib.solver.fences import Box, extra_outcome
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.memory import require_bytes
from qrlib.solver.problem import Problem
from qrlib.solver.simplex.batches import PERTURB, REPLACE, Batch, Solutions

FAINT = 1e-9  # a weight that leaves a row a say only where no other row has one

_CVXPY = threading.Lock()  # a program holds one draw at a time, and cvxpy is not thread-safe


def fit_by_cvxpy(problem: Problem, tau: float) -> tuple[Floats, Floats]:
    """The vertex that the simplex would choose, and the dual solution."""
    with _CVXPY:
        program = Program(problem.target, problem.matrix(), tau, extra_outcome(problem))
        program.estimate()
        dual = program.dual
        return round_to_vertex(problem, program.break_tie(problem.layout.tie_cost)), dual


class ByCvxpy:
    """Solves a batch's problems one at a time."""

    def __init__(self, problem: Problem, tau: float, box: Box | None) -> None:
        self.problem, self.tau, self.box = problem, tau, box
        self.perturbed: Program | None = None  # built once, since only its parameter changes

    def solve(self, batch: Batch, draw: int, out: Solutions) -> None:
        problem, row, order = self.problem, batch.rows[draw], self.problem.layout.order
        with _CVXPY:
            if batch.kind == PERTURB:
                self.perturbed = self.perturbed or Program(
                    problem.target, problem.matrix(), self.tau, batch.extra_outcome, self.box
                )
                out.coef[draw] = self.perturbed.solve(row, problem.offset)
                out.side[draw] = not self.perturbed.diverged
                return
            y, x = problem.target, problem.matrix()
            if batch.kind == REPLACE:
                low, high = batch.outcomes[:, order.argsort()]
                y = np.where(row < self.tau, low, high)
            else:
                deleted = problem.cluster == row[0]
                out.loose[draw] = _loose_direction(problem, FAINT * deleted)
                y, x = y[~deleted], x[~deleted]
            out.coef[draw] = Program(y, x, self.tau, extra_outcome(problem)).estimate()[0]


def _loose_direction(problem: Problem, faint: Floats) -> Floats:
    """A generic direction among those that a deletion leaves unidentified.

    Fit a vector's values in the deleted rows, with a `faint` weight, and zero in the others. That
    leaves its part that no other row sees. Further fits remove what is left of the rest.
    """
    x, direction = problem.matrix(), problem.layout.tie_cost
    for _ in range(3):
        right = x.T @ (faint * (x @ direction))
        direction = solve_normal_equations(x, np.where(faint, faint, 1.0), right)
    return direction


def round_to_vertex(problem: Problem, coef: Floats) -> Floats:
    """Move a solution to a vertex of the solution set, and solve exactly for its basic rows."""
    from scipy import linalg

    what = f"Rounding cvxpy's solution for {problem.n_coef:,} coefficients"
    require_bytes(40.0 * problem.n_coef**2, what, "solver='simplex' needs no such step.")
    x = problem.matrix()

    def unit_rows(index: np.ndarray) -> tuple[Floats, Floats]:
        rows = x[index] if isinstance(x, np.ndarray) else x[index].toarray()
        length = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        return rows / length[:, None], problem.target[index] / length

    for _ in range(problem.n_coef + 1):
        resid = problem.target - x @ coef
        zero = np.abs(resid) <= 1e-9 * (problem.row_weights + np.abs(problem.target))
        rows, y = unit_rows(np.flatnonzero(zero))
        q, r, order = linalg.qr(rows.T, pivoting=True)
        rank = int((np.abs(r.diagonal()) > 1e-9).sum())
        if rank == problem.n_coef:
            return np.linalg.solve(rows[order[:rank]], y[order[:rank]])
        # The objective is level in any direction that keeps the zeros: go to the nearest row.
        rate = x @ q[:, rank]
        moving = np.flatnonzero(~zero & (np.abs(rate) > 1e-12))
        times = resid[moving] / rate[moving]
        coef = coef + times[np.abs(times).argmin()] * q[:, rank]
    raise ValueError("cvxpy's solution could not be rounded to a vertex; use solver='simplex'.")
