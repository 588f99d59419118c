"""Four kinds of 95% interval on real data, where the truth is known in one of two ways.

Resampling. Project STAR's schools are the population, and whole schools are drawn from it with
replacement. The fit to all of them is the truth.

Placebo laws. In a panel of US states' violent crime, random states get a law from random years on.
It did nothing, so the truth is zero.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrlib.results import answers
from qrlib.results.methods import bootstrap, sandwich
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import Problem, prepare
from qrlib.star import data_path, load_star
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates, outcomes
from qrlib.study.engine.runner import Job
from qrlib.study.experiments import joint, questions, small_samples, steps
from qrlib.study.experiments.methods import ALPHA, Z, half_width
from qrlib.study.experiments.questions import Case, Data, Question

TAUS = (0.5, 0.1)
STAR_TERMS = ("small", "girl", "poor", "black", "texp")
STATES = 30  # of the 51, drawn anew in each simulation
LAW_YEARS = range(1982, 1995)  # so that a law has five years or more on either side
REFITS = 50  # of the pairs bootstrap: the default of Stata's `bootstrap`


@functools.cache
def _star() -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The scores, the terms with the intercept last, and each school's rows."""
    star = load_star().assign(intercept=1)
    rows = list(star.groupby("school").indices.values())
    return star["score"].to_numpy(), star[[*STAR_TERMS, "intercept"]].to_numpy(float), rows


@functools.cache
def star_truth(tau: float) -> np.ndarray:
    y, x, _ = _star()
    return estimate(prepare(y, x), tau).coef


def draw_schools(rng: np.random.Generator, schools: int) -> Problem:
    """A school that is drawn twice is two clusters, so the clusters are independent."""
    y, x, by_school = _star()
    drawn = [by_school[k] for k in rng.integers(len(by_school), size=schools)]
    rows, cluster = np.concatenate(drawn), np.repeat(np.arange(schools), [len(r) for r in drawn])
    return prepare(y[rows], x[rows], cluster)


@functools.cache
def _crime() -> pd.DataFrame:
    """The logarithm of the violent crime rate, states x years."""
    rates = pd.read_csv(data_path("guns.csv"))
    return rates.pivot(index="state", columns="year", values="violent").apply(np.log)


def draw_laws(rng: np.random.Generator, treated: int) -> Problem:
    """The law's dummy, with effects for states and years. The clusters are states."""
    crime = _crime().sample(STATES, random_state=rng)  # in random order: the first are treated
    start = np.full(STATES, np.inf)
    start[:treated] = rng.choice(LAW_YEARS, treated)
    law = crime.columns.to_numpy() >= start[:, None]
    state, year = np.divmod(np.arange(crime.size), crime.shape[1])
    return prepare(crime.to_numpy().ravel(), law.reshape(-1, 1), state, (state, year))


class Setting(NamedTuple):
    draw: Callable[[np.random.Generator], Problem]
    terms: tuple[str, ...] = ("law",)  # those that are judged, which come first
    truth: Callable[[float], np.ndarray] = lambda _: np.zeros(1)


SETTINGS = {
    **{
        f"STAR, {count} schools": Setting(
            partial(draw_schools, schools=count), STAR_TERMS, star_truth
        )
        for count in (10, 20, 40)
    },
    "laws in 10 of 30 states": Setting(partial(draw_laws, treated=10)),
}


def pairs_draws(problem: Problem, taus: Sequence[float], counts: np.ndarray) -> np.ndarray:
    """The pairs cluster bootstrap: a refit for each row of `counts`, (refits, quantiles, terms).

    A cluster that was drawn k times has the weight k. A refit that loses a term is left out.
    """
    draws = []
    for weights in counts[:, problem.cluster]:
        rows = weights > 0
        effects = [np.unique(codes[rows], return_inverse=True)[1] for codes in problem.effects]
        resampled = prepare(problem.y[rows], problem.x[rows], None, effects, weights[rows])
        if resampled.kept.all():
            draws.append([estimate(resampled, tau).coef for tau in taus])
    return np.array(draws)


def simulate(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """The estimates' errors and each method's half-widths, as "quantile/term/method"."""
    setting = SETTINGS[case.setting]
    problem = setting.draw(rng)
    fit, n = questions.fitted(problem, TAUS), problem.n_clusters
    found = {"error": fit.params - [setting.truth(tau) for tau in TAUS]}
    for name in ("small_sample", "default"):
        source = bootstrap(fit, case.reps, rng, small_sample=name == "small_sample")
        interval = answers.interval(source, source.terms, ALPHA, "symmetric")
        found[name] = interval.conf_high - interval.estimate
    found["sandwich"] = Z * sandwich(fit).errors
    counts = rng.multinomial(n, np.full(n, 1 / n), REFITS)
    found["pairs"] = Z * pairs_draws(problem, TAUS, counts).std(axis=0, ddof=1)
    return {
        f"{tau}/{term}/{name}": values[q, j]
        for name, values in found.items()
        for q, tau in enumerate(TAUS)
        for j, term in enumerate(setting.terms)
    }


def interval_rates(records: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The ideal interval knows the 95% point of the errors. A width is the median over that."""
    long = outcomes(records, ["setting"], ["tau", "term", "method"]).astype({"tau": float})
    for (setting, tau, term), cell in long.groupby(["setting", "tau", "term"], sort=False):
        halves = cell.pivot(index="sim", columns="method", values="value")
        error = halves.pop("error").to_numpy()
        shared = {"setting": setting, "group": "intervals", "tau": tau, "term": term}
        for method, half in halves.items():
            own = {
                "misses": np.mean(np.abs(error) > half),
                "width": half.median() / half_width(error),
                "infinite": np.isinf(half).mean(),
            }
            for quantity, rate in own.items():
                yield shared | {
                    "quantity": quantity,
                    "method": method,
                    "rate": rate,
                    "sims": len(error),
                }


def _centred_schools(rng: np.random.Generator, schools: int) -> Data:
    """Less the population's median fit, so that every true coefficient is zero."""
    problem = draw_schools(rng, schools)
    return Data(prepare(problem.y - problem.x @ star_truth(0.5), problem.x, problem.cluster))


def _laws(rng: np.random.Generator, treated: int) -> Data:
    return Data(draw_laws(rng, treated))


def _simulated(name: str) -> Question:
    """A setting of the small-sample experiment, with the tested term moved to the front."""
    setting = small_samples.SETTINGS[name]

    def draw(rng: np.random.Generator) -> Data:
        problem, term, _ = setting.draw(rng)
        return Data(prepare(problem.y, np.roll(problem.x, -term, axis=1), problem.cluster))

    return Question(draw, np.array([setting.effects[0.5]]))


# Where a step should matter: scores where a cluster has much leverage, borrowing with very few
# treated, widening with few clusters, blending with many restrictions. The effects are a few
# standard errors, so that power is informative.
STEP_SETTINGS = {
    "STAR, 10 schools, small": Question(partial(_centred_schools, schools=10), np.array([15.0])),
    "laws in 3 of 30 states": Question(partial(_laws, treated=3), np.array([0.35])),
    **{
        f"simulated, {name}": _simulated(name)
        for name in ("one dominant cluster", "2 of 50 treated", "4 of 8 treated")
    },
    "STAR, 10 schools, 5 terms": Question(
        partial(_centred_schools, schools=10), np.array([8.0, 5.0, 7.0, 12.0, 0.7])
    ),
    "simulated, 12 levels, 20": joint.QUESTIONS["12 levels, 20 clusters"],
}


def simulate_steps(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """Whether each version of the test rejects, as "quantity/step left out"."""
    return {
        f"{quantity}/{step}": p_value <= ALPHA
        for step, own in steps.by_step(STEP_SETTINGS[case.setting], case.reps, rng).items()
        for quantity, p_value in zip(("size", "power"), own, strict=True)
    }


def study(settings: Settings, *, reps: int) -> Findings:
    """The intervals' rates, and the tests' with a step left out."""
    intervals, tests = settings.run_all(
        [
            Job(simulate, [Case(name, reps) for name in SETTINGS], settings.sims),
            Job(simulate_steps, [Case(name, reps) for name in STEP_SETTINGS], settings.sims),
        ]
    )
    by_step = mean_rates(tests, ["setting"], ["quantity", "method"]).assign(group="steps", tau=0.5)
    samples = [first_simulations(own, seed=settings.seed, reps=reps) for own in (intervals, tests)]
    rates = [pd.DataFrame(interval_rates(intervals)), by_step]
    return Findings(pd.concat(rates, ignore_index=True), pd.concat(samples, ignore_index=True))
