"""Other readings of the paper, tried where its numbers differ from ours.

A reading is a guess at what the paper's code did where its text is silent or seems to be wrong.
Wherever a reading keeps the paper's design, it also gets the main experiment's data and
multipliers, so that only the reading differs. `exhibits.scores` says which readings are scored.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from qrlib.comparisons.sandwich import NORMAL, bandwidth, cluster_covariance, hall_sheather
from qrlib.solver.draws import Draws, array_source, draw, gradient_draws, named_law
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.fences import extra_outcome
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.problem import prepare
from qrlib.solver.schemes import Scheme, gradient, with_extra_row
from qrlib.star import COVARIATES
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates
from qrlib.study.engine.runner import Job
from qrlib.study.experiments import crosscheck, methods, placebo, pointwise, process
from qrlib.study.experiments.dgp import clusters_for
from qrlib.study.experiments.methods import under
from qrlib.study.experiments.placebo import SMALL

STATED_ROWS = 250  # observations, where the cluster size varies
FITTED_ROWS = 600  # chosen to match the powers of Figure 1's panel f, and nothing else
PLOTTED_SIZES = range(10, 31, 2)  # the c_max whose variances Figure 1 plots
FEW_CLUSTERS = (10, 15)
TAILS, MIDDLE = (0.1, 0.15, 0.85, 0.9), (0.3, 0.35, 0.4, 0.45, 0.5)  # quantiles of Figure 2
DESIGN = ["n", "rho", "c_max"]

NO_CORRELATION = "correlation 0 in place of .1"
MORE_ROWS = f"{FITTED_ROWS} observations"
SIZES = "c_max 10 to 30"
SIZES_AND_ROWS = f"{SIZES}, {MORE_ROWS}"
DUAL = "zeros take their dual's sign"
R_RULES = "R's conventions"  # the dual's signs, `nearer_row`, and the quantile of `_lower_alpha`
NEW_DATA = "new data"
SIXTEEN = "16 schools"  # those with exactly two regular classes without an aide
UNSORTED = "clusters are runs of unsorted rows"
SIXTEEN_UNSORTED = f"{SIXTEEN}, and {UNSORTED}"


FEWER_TERMS = {
    "without regaide": ["regaide"],
    "without the teacher's covariates": ["tblack", "texp", "tmasters"],
}


def nearer_row(fit: Estimate) -> Scheme:
    """The bootstrap with the extra row of R's ``boot.rq``, which stops a divergent draw sooner.

    R's row has the outcome rows x max |y|, and the paper's clusters x largest cluster x max |y|.
    """
    sizes = np.bincount(fit.problem.cluster)
    y_star = extra_outcome(fit.problem) * (sizes.mean() / sizes.max())
    return with_extra_row(fit, gradient(fit), y_star)


def nearer_row_draws(estimates: Sequence[Estimate], multipliers: np.ndarray) -> Draws:
    """`gradient_draws` with R's extra row."""
    source = array_source(multipliers)
    return draw(estimates, nearer_row, source, len(multipliers))


def _with_papers_row(
    estimates: Sequence[Estimate], nearer: Draws, multipliers: np.ndarray, rng: np.random.Generator
) -> Draws:
    """The same draws with the paper's extra row. Only those that reached R's can differ."""
    values, diverged = nearer.values.copy(), nearer.diverged.copy()
    for q, stopped in enumerate(nearer.diverged.T):
        if stopped.any():
            again = gradient_draws([estimates[q]], int(stopped.sum()), rng, multipliers[stopped])
            values[stopped, q], diverged[stopped, q] = again.values[:, 0], again.diverged[:, 0]
    return replace(nearer, values=values, diverged=diverged)


def rescore(estimates: Sequence[Estimate], rng: np.random.Generator) -> dict[str, list[Estimate]]:
    """The same fits, with other rules for the sign of a residual that is exactly zero.

    We count it as positive, as the paper's formula does. Other software lets rounding decide: in
    effect at random or, after an interior-point fit, by whether the row's dual value is below 1/2.
    """
    readings: dict[str, list[Estimate]] = {}
    for fit in estimates:
        below = {
            "zeros count as negative": np.ones(len(fit.dual), bool),
            "zeros take a random sign": rng.random(len(fit.dual)) < 0.5,
            DUAL: fit.dual < 0.5,
        }
        for name, negative in below.items():
            scores = np.where(fit.resid == 0, fit.tau - negative.astype(float), fit.scores)
            readings.setdefault(name, []).append(replace(fit, scores=scores))
    return readings


def _lower_alpha(reps: int) -> float:
    """The level whose critical value is one draw lower than ours, about as R's ``quantile`` is."""
    return methods.ALPHA + 1 / reps


def simulate_pointwise(design: pointwise.Design, rng: np.random.Generator) -> dict[str, float]:
    """The gradient bootstrap's decisions under each rule, named "reading/quantile/method"."""
    curve = design.quantiles == pointwise.POWER_CURVE  # only its tails have divergent draws
    estimates = design.fit(TAILS if curve else design.quantiles, rng)
    rescored = rescore(estimates, rng.spawn(1)[0])
    weights, dual = pointwise.multipliers(design, rng), rescored.pop(DUAL)
    draws = {
        name: gradient_draws(fits, len(weights), rng, weights)
        for name, fits in rescored.items()
        if not curve
    }
    nearer = nearer_row_draws(dual, weights)
    draws |= {DUAL: _with_papers_row(dual, nearer, weights, rng), R_RULES: nearer}
    results: dict[str, float] = {}
    for name, own in draws.items():
        alpha = _lower_alpha(design.reps) if name == R_RULES else methods.ALPHA
        results |= under(name, pointwise.gradient_tests(estimates, design, own, alpha))
    return results


def simulate_process(design: process.Design, rng: np.random.Generator) -> dict[str, float]:
    """The decisions of Tables 3 and 4 under R's conventions, named "reading/quantity/weight"."""
    fits = rescore(process.fit(design, rng), rng.spawn(1)[0])[DUAL]
    draws = nearer_row_draws(fits, named_law("mammen")(rng, (design.reps, design.n)))
    return under(R_RULES, process.uniform_tests(fits, draws, _lower_alpha(design.reps)))


def _densities(fit: Estimate) -> dict[str, np.ndarray]:
    """Other estimates of each row's density at its quantile: the weights in the sandwich's J."""
    problem, resid, tau = fit.problem, fit.resid, fit.tau
    step = hall_sheather(tau, problem.nobs)
    width = NORMAL.inv_cdf(tau + step) - NORMAL.inv_cdf(tau - step)
    wide_step = hall_sheather(tau, problem.n_clusters)
    wide_width = NORMAL.inv_cdf(tau + wide_step) - NORMAL.inv_cdf(tau - wide_step)
    wide = bandwidth(resid, tau) * wide_width / width
    narrow = width * np.median(np.abs(resid - np.median(resid)))
    rise = estimate(problem, tau - step).resid - estimate(problem, tau + step).resid
    return {
        "bandwidth from the number of clusters": np.exp(-0.5 * (resid / wide) ** 2)
        / (wide * np.sqrt(2 * np.pi)),
        "uniform kernel, MAD scale": (np.abs(resid) <= narrow) / (2 * narrow),
        "Hendricks-Koenker densities": 2 * step / np.where(rise > 0, rise, np.inf),
    }


def placebo_errors(fit: Estimate) -> dict[str, dict[str, float]]:
    """The two sandwiches' standard errors for the placebo dummy, under each reading."""
    problem, matrix = fit.problem, fit.problem.matrix()
    errors = {}
    for name, density in _densities(fit).items():
        weights = matrix @ solve_normal_equations(matrix, density, problem.to_terms[SMALL])
        errors[name] = {
            "analytic-cluster": np.linalg.norm(np.bincount(problem.cluster, weights * fit.scores)),
            "powell": np.linalg.norm(weights) * np.sqrt(fit.tau * (1 - fit.tau)),
        }
    return errors | {UNSORTED: _unsorted_error(fit)}


def _unsorted_error(fit: Estimate) -> dict[str, float]:
    """The cluster sandwich of a program that takes the rows to be sorted by class.

    They are not, so each of its clusters mixes students from all over the state.
    """
    runs = replace(fit, problem=replace(fit.problem, cluster=np.sort(fit.problem.cluster)))
    return {"analytic-cluster": methods.std_errors(cluster_covariance([runs]), SMALL)[0]}


def _other_models(treated: np.ndarray, tau: float) -> dict[str, Estimate]:
    """The placebo fitted on fewer schools, or with fewer terms."""
    students = placebo.regular_classes().assign(small=treated)
    y, x, classroom, school = placebo.star_arrays(students)
    problems = {
        name: prepare(y, x[:, ~np.isin(COVARIATES, dropped)], classroom, (school,))
        for name, dropped in FEWER_TERMS.items()
    }
    y, x, classroom, school = placebo.star_arrays(students[np.isin(school, school[treated == 1])])
    problems["only the 18 schools"] = prepare(y, x, classroom, (school,))
    return {name: estimate(problem, tau) for name, problem in problems.items()}


def _error_tests(reading: str, fit: Estimate, errors: dict[str, float]) -> dict[str, float]:
    results = {f"{reading}: {method} error": error for method, error in errors.items()}
    for method, error in errors.items():
        for quantity, shift in placebo.SHIFTS.items():
            gap = fit.coef[SMALL] + shift
            results[f"{reading}/{quantity}/{method}"] = methods.rejects_by_error(gap, error)
    return results


def simulate_placebo(design: placebo.Design, rng: np.random.Generator) -> dict[str, float]:
    """Table 5's analytic decisions under each reading, named "reading/quantity/method"."""
    treated = placebo.assign(rng)
    fit = estimate(placebo.placebo_problem(treated), design.tau)
    results: dict[str, float] = {}
    for name, errors in placebo_errors(fit).items():
        results |= _error_tests(name, fit, errors)
    for name, other in _other_models(treated, design.tau).items():
        errors = {k: error[0] for k, error in methods.sandwich_errors([other], SMALL).items()}
        results |= _error_tests(name, other, errors)
    return results


def simulate_sixteen(design: placebo.Design, rng: np.random.Generator) -> dict[str, float]:
    """All of Table 5 with a placebo in 16 schools. The other schools' rows stay in the sample."""
    fit = estimate(placebo.placebo_problem(placebo.assign(rng, only_pairs=True)), design.tau)
    results = under(SIXTEEN, placebo.ten_tests(fit, design, rng))
    return results | _error_tests(SIXTEEN_UNSORTED, fit, _unsorted_error(fit))


def _other_designs(reps: int) -> dict[str, list[pointwise.Design]]:
    """The readings that run Experiment 4.1 itself, on other designs."""
    mammen = methods.LAWS[:1]
    panel = {
        name: [
            pointwise.Design(clusters_for(rows, c_max), 0.5, c_max, reps, laws=mammen)
            for c_max in PLOTTED_SIZES
        ]
        for name, rows in ((SIZES, STATED_ROWS), (SIZES_AND_ROWS, FITTED_ROWS))
    }
    return panel | {
        MORE_ROWS: [
            pointwise.Design(clusters_for(FITTED_ROWS, c_max), rho, c_max, reps, rivals=False)
            for _, rho, c_max in pointwise.TABLE_ROWS["c_max"]
        ],
        # Figure 1 has this design, but with one law of Table 1's three.
        NO_CORRELATION: [pointwise.Design(*pointwise.PANELS["rho"][0], reps, rivals=False)],
        NEW_DATA: [replace(pointwise.designs(reps)[-1], quantiles=MIDDLE, laws=mammen)],
    }


def _file_as_table_rows(rates: pd.DataFrame) -> pd.DataFrame:
    """Give Table 1's other designs the labels of the rows that they stand for."""
    stated = rates["c_max"].map(lambda c_max: clusters_for(STATED_ROWS, c_max))
    return rates.assign(
        n=rates["n"].mask(rates["reading"] == MORE_ROWS, stated),
        rho=rates["rho"].mask(rates["reading"] == NO_CORRELATION, 0.1),
    )


def study(settings: Settings, *, reps: int, process_reps: int) -> Findings:
    """The rates under each ``reading``, named like those of the main experiments."""

    job = partial(Job, sims=settings.sims)
    other_designs, main = _other_designs(reps), pointwise.designs(reps)
    hard = [d for d in main if d.c_max == 15 and d.n in (10, 20)]
    few = [d for d in process.designs(process_reps) if d.n in FEW_CLUSTERS]
    jobs = [  # the longest chunks first, so that the workers finish together
        job(simulate_sixteen, [placebo.Design(reps)]),
        job(simulate_placebo, [placebo.Design(reps)]),
        job(simulate_pointwise, [*hard, main[-1]]),
        job(simulate_process, few),
        *(job(pointwise.simulate, designs) for designs in other_designs.values()),
    ]
    sixteen, star, single, uniform, *rest = records = settings.run_all(jobs)
    others = dict(zip(other_designs, rest, strict=True))
    at_one_quantile = [
        *(mean_rates(r, DESIGN, ["tau", "method"]).assign(reading=k) for k, r in others.items()),
        mean_rates(single, DESIGN, ["reading", "tau", "method"]),
    ]
    rates = [
        pointwise.label_quantiles(
            _file_as_table_rows(pd.concat(at_one_quantile, ignore_index=True))
        ),
        mean_rates(uniform, DESIGN, ["reading", "quantity", "method"]),
        *(mean_rates(r, ["tau"], ["reading", "quantity", "method"]) for r in (star, sixteen)),
    ]
    options = {"seed": settings.seed, "reps": reps, "process_reps": process_reps}
    samples = [first_simulations(r, **options) for r in records]
    return Findings(pd.concat(rates, ignore_index=True), pd.concat(samples, ignore_index=True))


def tables(settings: Settings, *, reps: int, process_reps: int) -> dict[str, pd.DataFrame]:
    """The findings, and the comparison with R on the same data."""
    findings = study(settings, reps=reps, process_reps=process_reps)
    return findings._asdict() | {"quantreg": crosscheck.against_r(settings.sims)}
