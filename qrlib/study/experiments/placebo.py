"""The placebo experiment: pretend that some of Project STAR's regular classes were small."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrlib.comparisons.rankscore import score_test
from qrlib.comparisons.residual import residual_draws
from qrlib.solver.draws import gradient_draws
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.problem import Problem, prepare
from qrlib.star import COVARIATES, load_star
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates
from qrlib.study.experiments import methods
from qrlib.study.experiments.methods import ALPHA, LAWS, under

SMALL = COVARIATES.index("small")
EFFECT = 5.0  # percentile points
SHIFTS = {"size": 0.0, "power": EFFECT}


@dataclass(frozen=True)
class Design:
    reps: int
    tau: float = 0.5


@functools.cache
def regular_classes() -> pd.DataFrame:
    """STAR without its small classes. The frame is shared: do not change it."""
    return load_star().query("small == 0").reset_index(drop=True)


@functools.cache
def candidates() -> list[np.ndarray]:
    """The classes without an aide, for each school that has more than one."""
    schools = regular_classes().query("regaide == 0").groupby("school")["classroom"]
    return [np.sort(classes) for classes in schools.unique() if len(classes) > 1]


def assign(rng: np.random.Generator, only_pairs: bool = False) -> np.ndarray:
    """The students' placebo dummy: one candidate class in each of those schools, at random.

    ``only_pairs`` leaves the schools with three candidates untreated, and the others as they were.
    """
    chosen = [classes[rng.integers(len(classes))] for classes in candidates()]
    if only_pairs:
        chosen = [one for one, own in zip(chosen, candidates(), strict=True) if len(own) == 2]
    return np.isin(regular_classes()["classroom"].to_numpy(), chosen).astype(float)


def star_arrays(students: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The scores, the covariates, and the classrooms' and schools' codes."""
    classroom, school = (
        pd.factorize(students[name], sort=True)[0] for name in ("classroom", "school")
    )
    return students["score"].to_numpy(), students[COVARIATES].to_numpy(float), classroom, school


@functools.cache
def _arrays() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return star_arrays(regular_classes())


def placebo_problem(treated: np.ndarray) -> Problem:
    """The paper's model, with the placebo dummy in place of ``small``."""
    y, covariates, classroom, school = _arrays()
    x = covariates.copy()
    x[:, SMALL] = treated
    return prepare(y, x, classroom, (school,))


def _null_fit(gain: np.ndarray | float, tau: float, solver: str) -> Estimate:
    """The model without the placebo dummy, after adding ``gain`` to the scores."""
    y, x, classroom, school = _arrays()
    problem = prepare(y + gain, np.delete(x, SMALL, axis=1), classroom, (school,))
    return estimate(problem, tau, solver)


@functools.cache
def _untreated_fit(tau: float, solver: str) -> Estimate:
    return _null_fit(0.0, tau, solver)


def simulate(design: Design, rng: np.random.Generator, solver: str = "simplex") -> dict[str, float]:
    """All ten methods' decisions on one assignment, named "quantity/method"."""
    fit = estimate(placebo_problem(assign(rng)), design.tau, solver)
    return ten_tests(fit, design, rng, solver)


def ten_tests(
    fit: Estimate, design: Design, rng: np.random.Generator, solver: str = "simplex"
) -> dict[str, float]:
    """The decisions for both rows of Table 5, from the fit of a `placebo_problem`.

    Raising the treated scores raises the estimate by as much and changes no residual, so one fit
    and its draws serve both rows. The rank score test fits without the dummy and needs a new fit.
    The extra row's outcome stays that of the unshifted scores, which only a divergent draw feels.
    """
    fits, treated = [fit], fit.problem.x[:, SMALL]
    draws = {law: gradient_draws(fits, design.reps, rng, law, solver=solver) for law in LAWS}
    gradient = {law: methods.deviations(d, fits)[:, 0, SMALL] for law, d in draws.items()}
    wild = methods.deviations(residual_draws(fits, design.reps, rng, solver=solver), fits)[
        :, 0, SMALL
    ]
    errors = {name: error[0] for name, error in methods.sandwich_errors(fits, SMALL).items()}
    results = {"mean/estimate": fit.coef[SMALL], "fhh error": wild.std(ddof=1)}
    results |= {f"{name} error": error for name, error in errors.items()}
    for law in LAWS:
        results[f"{law} error"] = gradient[law].std(ddof=1)
        results[f"share of draws/{law}-diverged"] = draws[law].diverged.mean()
    for quantity, shift in SHIFTS.items():
        gap = fit.coef[SMALL] + shift
        null = (
            _null_fit(shift * treated, fit.tau, solver)
            if shift
            else _untreated_fit(fit.tau, solver)
        )
        rank = score_test(null, treated[:, None], ALPHA)
        decisions = {name: methods.rejects_by_error(gap, error) for name, error in errors.items()}
        decisions |= {"rank-score": rank.reject, "fhh": methods.rejects_by_draws(gap, wild)}
        for law in LAWS:
            results |= under(quantity, methods.bootstrap_tests(law, gap, gradient[law]))
        results |= {f"{quantity}/{name}": reject for name, reject in decisions.items()}
        results[f"rank statistic for {quantity}"] = rank.statistic
    return results


def study(settings: Settings, *, reps: int) -> Findings:
    """The rejection rates of Table 5."""
    records = settings.run(simulate, [Design(reps)], solver=settings.solver)
    rates = mean_rates(records, ["tau"], ["quantity", "method"])
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
