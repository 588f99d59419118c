"""Standard errors in the tails: the paper's bootstrap, the bounded one, jackknife and sandwich."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrlib.comparisons.jackknife import jackknife_covariance, jackknife_draws
from qrlib.comparisons.sandwich import cluster_covariance
from qrlib.solver.draws import gradient_draws, named_law
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.problem import Problem, prepare
from qrlib.star import load_star
from qrlib.study.engine.findings import Findings, Settings, first_simulations, outcomes
from qrlib.study.experiments import dgp, methods, placebo
from qrlib.study.experiments.methods import under

QUANTILES = (0.05, 0.1, 0.5)
STAR_QUANTILES = (0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 0.85, 0.9, 0.95)
EFFECTS = {"schools": 0.25, "quadratic": 0.4, "placebo": placebo.EFFECT}  # at which power is taken
ESTIMATORS = ["paper", "bounded", "jackknife", "sandwich"]
SCHOOLS, CLASSES, STUDENTS = 60, 4, 20
RESAMPLES = 999  # of the simulations, for the Monte Carlo error of a ratio


@dataclass(frozen=True)
class Design:
    data: str
    reps: int


def school_problem(rng: np.random.Generator) -> Problem:
    """Schools with fixed effects, half of whose classes get a treatment that does nothing.

    The outcome sums normal school, class and student shocks with standard deviations .5, .5 and 1.
    """
    school = np.repeat(np.arange(SCHOOLS), CLASSES * STUDENTS)
    classroom = np.repeat(np.arange(SCHOOLS * CLASSES), STUDENTS)
    shared = rng.normal(0, 0.5, SCHOOLS)[school] + rng.normal(0, 0.5, SCHOOLS * CLASSES)[classroom]
    treated = (classroom % 2).astype(float)  # classes are exchangeable, so any half will do
    return prepare(
        shared + rng.standard_normal(len(school)), treated[:, None], classroom, (school,)
    )


def _draw(data: str, rng: np.random.Generator) -> tuple[Problem, int, list[float]]:
    """A data set, the term of interest, and its true value at each quantile."""
    if data == "quadratic":
        truth = [dgp.true_coefficients(tau)[dgp.SQUARE] for tau in QUANTILES]
        return dgp.draw_problem(50, 0.5, 15, rng), dgp.SQUARE, truth
    if data == "placebo":
        return placebo.placebo_problem(placebo.assign(rng)), placebo.SMALL, [0.0] * len(QUANTILES)
    return school_problem(rng), 0, [0.0] * len(QUANTILES)


def both_bootstraps(
    fit: Estimate, multipliers: np.ndarray, term: int, n_jobs: int = 1
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """One term's deviations under each bootstrap, and the shares of draws that diverged.

    The two agree wherever a draw did not diverge, so only the others are solved again.
    """
    rng = np.random.default_rng(0)  # never drawn from: the multipliers are given
    paper = gradient_draws([fit], len(multipliers), rng, multipliers=multipliers, n_jobs=n_jobs)
    diverged = paper.diverged[:, 0]
    values = {"paper": paper.values[:, 0, term] - fit.coef[term]}
    values["bounded"] = values["paper"].copy()
    shares = {"diverged": diverged.mean(), "term ran away": 0.0}
    if diverged.any():
        again = multipliers[diverged]
        bounded = gradient_draws([fit], len(again), rng, again, bounded=True, n_jobs=n_jobs)
        values["bounded"][diverged] = bounded.values[:, 0, term] - fit.coef[term]
        shares["term ran away"] = bounded.runaway[:, 0, term].sum() / len(multipliers)
    return values, shares


def simulate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Standard errors and decisions on one data set, named "quantile/quantity/method"."""
    problem, term, truth = _draw(design.data, rng)
    fits = [estimate(problem, tau) for tau in QUANTILES]
    multipliers = named_law("mammen")(rng, (design.reps, problem.n_clusters))
    jackknife = jackknife_covariance(jackknife_draws(fits).values[:, :, [term]])
    analytic = {
        "jackknife": methods.std_errors(jackknife, 0),
        "sandwich": methods.std_errors(cluster_covariance(fits), term),
    }
    results: dict[str, float] = {}
    for j, fit in enumerate(fits):
        deviations, shares = both_bootstraps(fit, multipliers, term)
        errors = {name: deviation.std(ddof=1) for name, deviation in deviations.items()}
        errors |= {name: error[j] for name, error in analytic.items()}
        miss = fit.coef[term] - truth[j]
        found = (
            {"mean miss/estimate": miss} | under("error", errors) | under("share of draws", shares)
        )
        for quantity, gap in (("size", miss), ("power", miss + EFFECTS[design.data])):
            for name, deviation in deviations.items():
                found[f"{quantity}/{name}-cv"] = methods.rejects_by_draws(gap, deviation)
            for name, error in errors.items():
                # The jackknife's error is zero if no deletion moves the estimate. The interval
                # is then a point, and rejects every other value.
                reject = methods.rejects_by_error(gap, error) if error != 0 else gap != 0
                found[f"{quantity}/{name}-se"] = reject
        results |= under(fit.tau, found)
    return results


def study(settings: Settings, *, reps: int) -> Findings:
    """Size, power and the standard errors' bias and noise, each with its Monte Carlo ``error``."""
    if settings.sims < 2:
        raise ValueError(f"A standard deviation needs sims of at least 2, not {settings.sims}.")
    records = settings.run(simulate, [Design(data, reps) for data in EFFECTS])
    long = outcomes(records, ["data"], ["tau", "quantity", "method"]).astype({"tau": float})
    rng = np.random.default_rng(settings.seed)
    rows = [
        (data, tau, *row, settings.sims)
        for data in EFFECTS
        for tau, cell in long[long["data"] == data].groupby("tau")
        for row in _summarise(cell, rng)
    ]
    columns = ["data", "tau", "quantity", "method", "rate", "error", "sims"]
    rates = pd.DataFrame(rows, columns=columns)
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))


def _summarise(cell: pd.DataFrame, rng: np.random.Generator) -> list[tuple[str, str, float, float]]:
    """For one design and quantile, rows of quantity, method, value and Monte Carlo error."""
    wide = cell.pivot(index="sim", columns=["quantity", "method"], values="value")
    rows = [
        (quantity, method, wide[quantity, method].mean(), wide[quantity, method].sem())
        for quantity, method in wide
        if quantity in ("size", "power", "share of draws", "mean miss")
    ]
    for quantity in ("size", "power"):  # paired, and so more precise than either rate
        change = wide[quantity, "bounded-cv"] - wide[quantity, "paper-cv"]
        rows.append((f"{quantity} change", "bounded-cv", change.mean(), change.sem()))
    sims = len(wide)
    picks = np.vstack([np.arange(sims), rng.integers(sims, size=(RESAMPLES, sims))])
    misses = wide["mean miss", "estimate"].to_numpy()[picks]
    varied = np.ptp(misses, axis=1) > 0
    varied[0] = True  # row 0 is the simulations themselves
    picks, truth = picks[varied], misses[varied].std(axis=1, ddof=1)
    measures = {("true sd", "estimate"): truth}
    for name in ESTIMATORS:
        ratio = wide["error", name].to_numpy()[picks] / truth[:, None]
        lower, median, upper = np.quantile(ratio, (0.25, 0.5, 0.75), axis=1)
        measures["mean bias", name] = ratio.mean(axis=1) - 1
        measures["median bias", name] = median - 1
        measures["noise", name] = upper - lower
    return rows + [(*key, values[0], values[1:].std(ddof=1)) for key, values in measures.items()]


def star_small(
    *, reps: int, seed: int, n_jobs: int = 1, quantiles: Sequence[float] = STAR_QUANTILES
) -> pd.DataFrame:
    """The effect of a small class in Project STAR, with its standard error under each bootstrap."""
    y, x, classroom, school = placebo.star_arrays(load_star())
    problem = prepare(y, x, classroom, (school,))
    multipliers = named_law("mammen")(np.random.default_rng(seed), (reps, problem.n_clusters))
    rows = []
    for tau in quantiles:
        fit = estimate(problem, tau)
        deviations, shares = both_bootstraps(fit, multipliers, placebo.SMALL, n_jobs)
        row = {"tau": tau, "estimate": fit.coef[placebo.SMALL], "diverged": shares["diverged"]}
        for name, deviation in deviations.items():
            row[f"{name} error"] = deviation.std(ddof=1)
            row[f"{name} half width"] = methods.half_width(deviation)
        rows.append(row | {"reps": reps})
    return pd.DataFrame(rows)


def tables(settings: Settings, *, reps: int, star_reps: int) -> dict[str, pd.DataFrame]:
    """The findings, and Project STAR under both bootstraps."""
    star = star_small(reps=star_reps, seed=settings.seed, n_jobs=settings.n_jobs)
    return study(settings, reps=reps)._asdict() | {"star_small": star}
