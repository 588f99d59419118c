"""Where the paper's bootstrap loses its level: the correction, and the warnings, put to the test.

All shocks are independent standard normal. The rules under test were chosen on other seeds.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrlib.comparisons.sandwich import NORMAL
from qrlib.questions.hypothesis import of_terms
from qrlib.results import answers
from qrlib.results.methods import bootstrap
from qrlib.solver.draws import named_law
from qrlib.solver.problem import Problem, prepare
from qrlib.study.engine.findings import Findings, Settings, first_simulations, outcomes
from qrlib.study.experiments import dgp, joint, methods, placebo, questions, tails
from qrlib.study.experiments.joint import autoregressive
from qrlib.study.experiments.questions import Case

# A data set, the tested term, and its true value as a function of the quantile.
Data = tuple[Problem, int, Callable[[float], float]]


def _paper(rng: np.random.Generator, clusters: int) -> Data:
    problem = dgp.draw_problem(clusters, 0.5, 15, rng)
    return problem, dgp.SQUARE, lambda tau: dgp.true_coefficients(tau)[dgp.SQUARE]


def _treated(
    rng: np.random.Generator, treated: int, clusters: int, rows: int | None = 30, noisier: float = 1
) -> Data:
    """y = z + sqrt(.2) u + sqrt(.8) e, with u multiplied by `noisier` in the treated clusters.

    Without `rows`, sizes are lognormal. With `noisier`, the effect is zero only at the median.
    """
    sizes = np.full(clusters, rows or 0)
    if rows is None:
        sizes = np.maximum(5, 30 * np.exp(0.9 * rng.standard_normal(clusters) - 0.4)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    d, (z, e) = cluster < treated, rng.standard_normal((2, len(cluster)))
    u = rng.standard_normal(clusters)[cluster] * np.where(d, noisier, 1)
    x = np.column_stack([np.ones(len(z)), d, z])
    return prepare(z + 0.2**0.5 * u + 0.8**0.5 * e, x, cluster), 1, lambda _: 0.0


def _dominant(rng: np.random.Generator) -> Data:
    cluster = np.repeat(np.arange(50), [1500] + [10] * 49)
    u, d = rng.standard_normal((2, 50))[:, cluster]
    y = 0.45 * u + 0.9 * rng.standard_normal(len(cluster))
    return prepare(y, np.column_stack([np.ones(len(d)), d]), cluster), 1, lambda _: 0.0


def _panel(rng: np.random.Generator, units: int, periods: int) -> Data:
    unit = np.repeat(np.arange(units), periods)
    a = rng.standard_normal(units)[unit]
    x = 0.5 * a + autoregressive(rng, units, periods, 0.6)
    y = a + x + autoregressive(rng, units, periods, 0.6)
    return prepare(y, x[:, None], unit, (unit,)), 0, lambda _: 1.0


def _varying_panel(rng: np.random.Generator, units: int, periods: int) -> Data:
    """y = a + x + (1 + x) e with x uniform on (0, 2), so the slope is 1 + the normal quantile."""
    unit = np.repeat(np.arange(units), periods)
    x = rng.uniform(0, 2, len(unit))
    y = rng.standard_normal(units)[unit] + x + (1 + x) * rng.standard_normal(len(unit))
    return prepare(y, x[:, None], unit, (unit,)), 0, lambda tau: 1 + NORMAL.inv_cdf(tau)


def _differences(rng: np.random.Generator) -> Data:
    cell = np.repeat(np.arange(30 * 6), 5)
    cluster, period = np.divmod(cell, 6)
    y = rng.standard_normal(30)[cluster] + 0.5 * autoregressive(rng, 30, 6, 0.7)[cell]
    d = ((cluster < 10) & (period >= 3)).astype(float)
    y += rng.standard_normal(len(cell))
    return prepare(y, d[:, None], cluster, (cluster, period)), 0, lambda _: 0.0


def _schools(rng: np.random.Generator) -> Data:
    return tails.school_problem(rng), 0, lambda _: 0.0


def _placebo(rng: np.random.Generator) -> Data:
    return placebo.placebo_problem(placebo.assign(rng)), placebo.SMALL, lambda _: 0.0


class Setting(NamedTuple):
    draw: Callable[[np.random.Generator], Data]
    effects: dict[float, float]  # for each quantile, the effect at which power is taken
    group: str = "main"  # or "bias", "limit" or "band", which the targets for tests leave out


SETTINGS = {
    "paper, 10 clusters": Setting(partial(_paper, clusters=10), {0.5: 0.7}),
    "paper, 20 clusters": Setting(partial(_paper, clusters=20), {0.5: 0.7}),
    "paper, 50 clusters": Setting(partial(_paper, clusters=50), {0.5: 0.4, 0.1: 0.4, 0.05: 0.4}),
    "paper, 100 clusters": Setting(partial(_paper, clusters=100), {0.5: 0.4}),
    "4 of 8 treated": Setting(partial(_treated, treated=4, clusters=8), {0.5: 1.0}),
    "6 of 12 treated": Setting(partial(_treated, treated=6, clusters=12), {0.5: 0.8, 0.1: 0.8}),
    "10 of 20 treated": Setting(partial(_treated, treated=10, clusters=20), {0.5: 0.6}),
    "25 of 50 treated": Setting(partial(_treated, treated=25, clusters=50), {0.5: 0.4}),
    "50 of 100 treated": Setting(
        partial(_treated, treated=50, clusters=100, rows=10), {0.5: 0.3, 0.05: 0.3}
    ),
    "4 of 40 treated": Setting(partial(_treated, treated=4, clusters=40), {0.5: 0.8}),
    "2 of 50 treated": Setting(partial(_treated, treated=2, clusters=50), {0.5: 1.5}),
    "15 of 30, unequal": Setting(
        partial(_treated, treated=15, clusters=30, rows=None), {0.5: 0.5, 0.1: 0.5}
    ),
    "one dominant cluster": Setting(_dominant, {0.5: 0.3}),
    "simulated schools": Setting(_schools, {0.5: 0.25, 0.05: 0.25}),
    "STAR placebo": Setting(_placebo, {0.5: placebo.EFFECT}),
    "panel, 100 x 10": Setting(partial(_panel, units=100, periods=10), {0.5: 0.13, 0.1: 0.13}),
    "panel, 200 x 4": Setting(partial(_panel, units=200, periods=4), {0.25: 0.14}),
    "difference in differences": Setting(_differences, {0.5: 0.6, 0.1: 0.6}),
    "varying effect, 200 x 5": Setting(
        partial(_varying_panel, units=200, periods=5), {0.5: 0.5, 0.25: 0.5, 0.1: 0.5}, "bias"
    ),
    "2 of 50, twice as noisy": Setting(
        partial(_treated, treated=2, clusters=50, noisier=2), {0.5: 2.5}, "limit"
    ),
    "6 of 12, five quantiles": Setting(
        partial(_treated, treated=6, clusters=12),
        dict.fromkeys((0.1, 0.25, 0.5, 0.75, 0.9), 0.8),
        "band",
    ),
}


def simulate(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """Both bootstraps on one data set, with the same multipliers: "quantile/quantity/method"."""
    setting = SETTINGS[case.setting]
    problem, term, truth = setting.draw(rng)
    taus, fit = list(setting.effects), questions.fitted(problem, list(setting.effects))
    null = of_terms(fit.info, [term], range(len(taus)))
    null = replace(null, value=np.array([[truth(tau)] for tau in taus]))
    misses = null.gap(fit.params)[:, 0]
    multipliers = named_law("mammen")(rng, (case.reps, problem.n_clusters))
    results = {f"{tau}/miss/estimate": miss for tau, miss in zip(taus, misses, strict=True)}
    for name in ("default", "small_sample"):
        source = bootstrap(fit, case.reps, rng, multipliers, small_sample=name != "default")
        warned = np.zeros(fit.params.shape, bool)
        for note in source.notes:
            warned |= note.cells
        found = answers.interval(source, null, methods.ALPHA, "symmetric")
        half = (found.conf_high - found.estimate)[:, 0]
        for q, (tau, effect) in enumerate(setting.effects.items()):
            rejects = abs(misses[q]) > half[q]
            counts = {
                "size": rejects,
                "size at 1%": found.p_value[q, 0] <= questions.STRICT,
                "power": abs(misses[q] + effect) > half[q],
                "warned": warned[q].any(),
                "unwarned size": rejects and not warned[q, term],
                "infinite": np.isinf(half[q]),
            }
            if setting.group == "band":
                _, low, high, _ = answers.band(source, null, methods.ALPHA)
                counts["band coverage"] = (low <= 0).all() and (high >= 0).all()
            results |= {f"{tau}/{quantity}/{name}": value for quantity, value in counts.items()}
    return results


def study(settings: Settings, *, reps: int) -> Findings:
    """The rates in each setting. The ideal test knows the 95% point of the estimates' misses."""
    records = settings.run(simulate, [Case(name, reps) for name in SETTINGS])
    long = outcomes(records, ["setting"], ["tau", "quantity", "method"]).astype({"tau": float})
    rows = []
    for name, setting in SETTINGS.items():
        for tau, effect in setting.effects.items():
            cell = long[(long["setting"] == name) & (long["tau"] == tau)]
            rates = cell.groupby(["quantity", "method"], sort=False)["value"].mean().to_dict()
            miss = cell.loc[cell["quantity"] == "miss", "value"].to_numpy()
            rates["power", "ideal"] = np.mean(np.abs(miss + effect) > methods.half_width(miss))
            rates["true sd", "estimate"] = miss.std()
            shared = name, setting.group, tau, effect
            rows += [(*shared, *key, rate, len(miss)) for key, rate in rates.items()]
    columns = ["setting", "group", "tau", "effect", "quantity", "method", "rate", "sims"]
    rates = pd.DataFrame(rows, columns=columns)
    own = Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
    return questions.added(own, settings, joint.simulate, joint.QUESTIONS, reps)
