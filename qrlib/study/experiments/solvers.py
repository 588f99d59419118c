"""The paper's three experiments on cvxpy alone, against the simplex. It fails if they disagree.

At full size cvxpy would take weeks, so this repeats a few simulations, with fewer draws.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from qrlib import method
from qrlib.solver.draws import gradient_draws
from qrlib.solver.estimate import SOLVERS, estimate
from qrlib.solver.problem import prepare
from qrlib.study.engine.findings import Findings, Settings, first_simulations
from qrlib.study.experiments import placebo, pointwise, process
from qrlib.study.experiments.methods import LAWS

TOLERANCE = 1e-6  # of a difference, relative to the number, or absolute for a number below 1
PLACEBO_SHARE = 20  # a placebo draw costs cvxpy as much as dozens of the others, so it gets fewer


@dataclass(frozen=True)
class Design:
    experiment: str
    reps: int


def _pointwise(reps: int, rng: np.random.Generator, solver: str) -> dict[str, float]:
    return pointwise.simulate(pointwise.Design(20, 0.5, 15, reps), rng, solver)


def _process(reps: int, rng: np.random.Generator, solver: str) -> dict[str, float]:
    return process.simulate(process.Design(20, 0.5, 15, reps), rng, solver)


def _placebo(reps: int, rng: np.random.Generator, solver: str) -> dict[str, float]:
    """The estimates and each draw's objective: with tied scores, a draw has many minimisers."""
    problem, tau = placebo.placebo_problem(placebo.assign(rng)), placebo.Design(reps).tau
    y, cluster, school = problem.y, problem.cluster, problem.effects[0]
    fit = estimate(problem, tau, solver)
    # The objective needs the schools' effects, which a draw reports only if they are terms.
    x = np.column_stack([problem.x, np.eye(school.max() + 1)[school]])
    whole = replace(estimate(prepare(y, x, cluster), tau, solver), scores=fit.scores)
    shape = max(reps // PLACEBO_SHARE, 1), problem.n_clusters
    multipliers = np.vstack([method.LAWS[law](rng, shape) for law in LAWS])
    draws = gradient_draws([whole], len(multipliers), rng, multipliers, solver=solver).values[:, 0]

    y_star, g = (
        method.extra_outcome(y, cluster),
        method.gradient(x, fit.scores, cluster)(multipliers),
    )
    resid = np.column_stack([y - draws @ x.T, y_star + (g * draws).sum(axis=1) / tau])
    losses = (method.scores(resid, tau) * resid).sum(axis=1) - tau * y_star
    estimates = {f"estimate {j}": value for j, value in enumerate(fit.coef)}
    return estimates | {f"objective {k}": loss for k, loss in enumerate(losses)}


EXPERIMENTS = {"pointwise": _pointwise, "process": _process, "placebo": _placebo}


def simulate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Run one simulation with each solver, from the same random numbers."""
    experiment = EXPERIMENTS[design.experiment]
    simplex, cvxpy = (experiment(design.reps, copy.deepcopy(rng), solver) for solver in SOLVERS)
    gaps = {
        name: abs(float(cvxpy[name]) - float(value)) / max(abs(float(value)), 1.0)
        for name, value in simplex.items()
    }
    if differing := {n: (simplex[n], cvxpy[n]) for n, gap in gaps.items() if not gap <= TOLERANCE}:
        raise ValueError(f"The simplex and cvxpy disagree: {differing}")
    return {"numbers": len(gaps), "gap": max(gaps.values())}


def study(settings: Settings, *, reps: int) -> Findings:
    """For each experiment, how many numbers were compared, and their largest difference."""
    records = settings.run(simulate, [Design(name, reps) for name in EXPERIMENTS])
    rates = records.groupby("experiment", sort=False, as_index=False).agg(
        sims=("sim", "size"), numbers=("numbers", "sum"), gap=("gap", "max")
    )
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
