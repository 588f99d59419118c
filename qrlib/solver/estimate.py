"""The fit at one quantile."""

from dataclasses import dataclass

import numpy as np

from qrlib import method
from qrlib.solver.arrays import Floats
from qrlib.solver.problem import Problem, order_statistic, prepare
from qrlib.solver.program import fit_by_cvxpy
from qrlib.solver.simplex.batches import dual_solution, optimal_vertex
from qrlib.solver.simplex.state import Vertex

SOLVERS = ("simplex", "cvxpy")
# With this many shared columns, and at most so many rows for each, a pivot costs about as much as
# a pass over the data. Then a first guess is worth that many passes. WIDE was chosen by trials of
# CPU time on 500 to 20,000 rows: the passes lose 2 x at 60 columns, about break even at 100, and
# gain 1.5 x at 150 and 3 x at 300.
WIDE, ROWS_EACH, PASSES = 120, 100, 100


@dataclass(frozen=True, eq=False)
class Estimate:
    """A vertex solution."""

    problem: Problem
    tau: float
    solution: Floats  # in working coordinates
    coef: Floats
    effects: tuple[Floats, ...]
    resid: Floats  # exactly 0 where zero up to rounding
    scores: Floats  # tau - 1{resid < 0}
    dual: Floats  # the regression rank scores, in [0, 1]
    fallbacks: int  # 1 if the simplex could not certify its answer and cvxpy gave this one
    vertex: Vertex | None = None  # where the simplex's draws set out from, if it made the fit

    def start(self) -> Vertex | None:
        """The fit's vertex, which the simplex has to find if cvxpy made the fit."""
        layout, y = self.problem.layout, self.problem.target
        return self.vertex or optimal_vertex(layout, y, self.tau, self.solution)

    @property
    def objective(self) -> float:
        problem = self.problem
        return problem.mean_weight * float((self.scores * self.resid) @ problem.row_weights)


def check_solver(solver: str) -> None:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise ValueError(f"solver must be 'simplex' or 'cvxpy', not {solver!r}.")


def _refined(problem: Problem, tau: float, guess: Floats) -> Floats:
    """Steps of ADMM: least squares in turn with a clipping of the residuals.

    They bring out nearly all the basic rows, so that about one pivot for each column is left.
    """
    columns, y = problem.columns, problem.target
    resid = y - columns.fitted(guess)
    width = order_statistic(np.abs(resid), 0.5)
    scores = np.clip(resid, width * (tau - 1), width * tau)  # the duals, times the width
    beyond = resid - scores
    for _ in range(PASSES):
        guess = columns.least_squares(y - beyond + scores)
        resid = 1.7 * (y - columns.fitted(guess)) - 0.7 * beyond + scores  # over-relaxed
        scores = np.clip(resid, width * (tau - 1), width * tau)
        beyond = resid - scores
    return guess


def _first_guess(problem: Problem, tau: float) -> Floats:
    """Least squares without the outliers, shifted to the residuals' quantile."""
    columns, y = problem.columns, problem.target
    guess = columns.least_squares(np.minimum(np.maximum(y, -10.0), 10.0))
    if columns.constant is not None:
        resid = (y - columns.fitted(guess)) / problem.row_weights
        guess = guess + order_statistic(resid, tau) * columns.constant
    is_wide = problem.layout.shared >= max(WIDE, problem.nobs / ROWS_EACH)
    return _refined(problem, tau, guess) if is_wide else guess


def _residuals(problem: Problem, solution: Floats, coef: Floats) -> Floats:
    """Residuals, set to zero where they are within the solver's or the data's rounding."""
    scale = problem.unit / problem.row_weights
    resid = (problem.target - problem.columns.fitted(solution)) * scale
    size = np.abs(problem.y)
    for column, value in zip(problem.x.T, coef, strict=True):
        size += np.abs(column * value)
    in_solver = 1e-11 * (problem.unit + np.abs(problem.target) * scale)
    typical = problem.unit * np.linalg.norm(solution + problem.offset) / np.sqrt(problem.nobs)
    resid[np.abs(resid) <= in_solver + 4e-15 * size + 1e-13 * typical] = 0.0
    return resid


def estimate(problem: Problem, tau: float, solver: str = "simplex") -> Estimate:
    """Minimise the sum of check losses."""
    check_solver(solver)
    tau = float(tau)
    vertex = None
    if solver == "simplex":
        vertex = optimal_vertex(problem.layout, problem.target, tau, _first_guess(problem, tau))
    if vertex is None:
        solution, dual = fit_by_cvxpy(problem, tau)
    else:
        solution, (dual, basic) = vertex.coef, dual_solution(problem.layout, vertex)

    original = problem.unit * problem.columns.to_original(solution + problem.offset)
    original[np.abs(original) <= problem.rounding(solution)] = 0.0
    coef, effects, first = original[: problem.n_terms], [], problem.n_terms
    for codes in problem.effects:
        effects.append(original[first : first + codes.max() + 1])
        first += len(effects[-1])
    resid = _residuals(problem, solution, coef)
    if vertex is not None:
        resid[basic] = 0.0
    return Estimate(
        problem=problem,
        tau=tau,
        solution=solution,
        coef=coef,
        effects=tuple(effects),
        resid=resid,
        scores=method.scores(resid, tau),
        dual=np.minimum(np.maximum(dual + (1 - tau), 0.0), 1.0),
        fallbacks=int(vertex is None and solver == "simplex"),
        vertex=vertex,
    )


def compile_solver() -> None:
    """Make the smallest of fits, so that later processes find the solver in numba's cache."""
    estimate(prepare(np.arange(3.0), np.ones((3, 1))), 0.5)
