"""Tests of several restrictions at once, with few clusters: part of the small-sample experiment.

All shocks are independent standard normal. The correction was chosen on the settings of CHOSEN_ON,
with other seeds, and never saw those of FURTHER.
"""

from functools import partial

import numpy as np

from qrlib.solver.problem import prepare
from qrlib.study.experiments.questions import Case, Data, Question, ask

QUARTILES, FIVE = (0.25, 0.5, 0.75), (0.1, 0.25, 0.5, 0.75, 0.9)


def autoregressive(rng: np.random.Generator, units: int, periods: int, rho: float) -> np.ndarray:
    """Each unit's series in turn, with variance 1."""
    shocks = rng.standard_normal((units, periods))
    for t in range(1, periods):
        shocks[:, t] = rho * shocks[:, t - 1] + (1 - rho**2) ** 0.5 * shocks[:, t]
    return shocks.ravel()


def dummies(codes: np.ndarray, levels: int) -> np.ndarray:
    return np.eye(levels)[codes, 1:]


def _data(y: np.ndarray, x: np.ndarray, cluster: np.ndarray, w: np.ndarray | None = None) -> Data:
    return Data(prepare(y, np.column_stack([x, np.ones(len(y))]), cluster, weights=w))


def _error(rng: np.random.Generator, cluster: np.ndarray) -> np.ndarray:
    shared = rng.standard_normal(cluster.max() + 1)[cluster]
    return 0.45 * shared + 0.9 * rng.standard_normal(len(cluster))


def _factor(rng: np.random.Generator, clusters: int, levels: int, unequal: bool) -> Data:
    """Every cluster has every level, in 60 rows or in a lognormal number."""
    sizes = np.full(clusters, 60)
    if unequal:
        sizes = np.maximum(levels, 60 * np.exp(rng.standard_normal(clusters) - 0.5)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    return _data(_error(rng, cluster), dummies(np.arange(len(cluster)) % levels, levels), cluster)


def _slopes(rng: np.random.Generator, clusters: int, terms: int, rows: int, kind: str) -> Data:
    cluster = np.repeat(np.arange(clusters), rows)
    x = 0.6 * rng.standard_normal((clusters, terms))[cluster]
    x += 0.8 * rng.standard_normal(x.shape)
    y, weights = _error(rng, cluster), None
    if kind == "unequal spread":
        y = y * (0.3 + np.abs(x[:, 0])) + 0.5 * rng.standard_normal(clusters)[cluster] * x[:, 1]
    if kind == "weights":
        weights = np.exp(0.5 * rng.standard_normal(clusters))[cluster] * rng.uniform(1, 3, len(y))
    return _data(y, x, cluster, weights)


def _event(rng: np.random.Generator, clusters: int, treated: int, periods: int) -> Data:
    """Five rows a period, with both sets of fixed effects."""
    cell = np.repeat(np.arange(clusters * periods), 5)
    cluster, period = np.divmod(cell, periods)
    y = rng.standard_normal(clusters)[cluster] + rng.standard_normal(len(cell))
    y += 0.5 * autoregressive(rng, clusters, periods, 0.7)[cell]
    x = dummies(period, periods) * (cluster < treated)[:, None]
    return Data(prepare(y, x, cluster, (cluster, period)))


def _arms(rng: np.random.Generator, clusters: int, arms: int) -> Data:
    cluster = np.repeat(np.arange(clusters), 20)
    y = 0.55 * rng.standard_normal(clusters)[cluster] + 0.83 * rng.standard_normal(len(cluster))
    return _data(y, dummies(cluster % arms, arms), cluster)


# The effects shrink with the standard errors, so that power stays informative.
def factor(clusters: int, levels: int = 12, unequal: bool = False) -> Question:
    effect = 0.55 * (20 / clusters) ** 0.5 * (levels / 12) ** 0.2
    draw = partial(_factor, clusters=clusters, levels=levels, unequal=unequal)
    return Question(draw, effect * np.linspace(0, 1, levels)[1:])


def slopes(clusters: int, terms: int = 5, kind: str = "", rows: int = 30) -> Question:
    draw = partial(_slopes, clusters=clusters, terms=terms, rows=rows, kind=kind)
    return Question(draw, np.full(terms, 0.715 * terms**-0.35 / clusters**0.5))


def event(clusters: int, treated: int, periods: int = 10) -> Question:
    effect = 1.3 * (5 / (treated * (1 - treated / clusters))) ** 0.5
    draw = partial(_event, clusters=clusters, treated=treated, periods=periods)
    return Question(draw, effect * np.linspace(0, 1, periods)[1:])


def arms(clusters: int, count: int) -> Question:
    effects = 1.1 * (40 / clusters) ** 0.5 * np.linspace(0, 1, count)[1:]
    return Question(partial(_arms, clusters=clusters, arms=count), effects)


def _constancy(question: Question, taus: tuple[float, ...]) -> Question:
    return question._replace(effects=2 * question.effects, taus=taus, constancy=True)


CHOSEN_ON = {
    **{f"12 levels, {count} clusters": factor(count) for count in (10, 20, 50, 100)},
    "12 levels, 20, quantile .1": factor(20)._replace(taus=(0.1,)),
    "4 levels, 20": factor(20, 4),
    "5 slopes, 15": slopes(15),
    "5 slopes, 40": slopes(40),
    "5 slopes, 40, unequal spread": slopes(40, kind="unequal spread"),
    "event study, 10 of 20": event(20, 10),
    "event study, 5 of 50": event(50, 5),
    "event study, 25 of 50, quantile .25": event(50, 25)._replace(taus=(0.25,)),
    "7 arms, 40": arms(40, 7),
    "3 arms, 12": arms(12, 3),
}
FURTHER = {
    "6 levels, 15, three quantiles": factor(15, 6)._replace(taus=QUARTILES),
    "3 slopes, 20, five quantiles, CvM": slopes(20, 3)._replace(
        taus=FIVE, options={"statistic": "cvm"}
    ),
    "constancy of 3 slopes, 20": _constancy(slopes(20, 3), FIVE),
    "constancy of 4 arms, 24": _constancy(arms(24, 4), QUARTILES),
    "8 levels, 30 unequal": factor(30, 8, unequal=True),
    "4 slopes, 30, weights": slopes(30, 4, "weights"),
    "band, 15 levels, 12": factor(12, 15)._replace(options={"norm": "max"}),
    "band, event study, 6 of 18": event(18, 6, 6)._replace(options={"norm": "max"}),
    "3 slopes, 200": slopes(200, 3, rows=10),
}
QUESTIONS = CHOSEN_ON | FURTHER


def simulate(case: Case, rng: np.random.Generator) -> dict[str, float]:
    return ask(QUESTIONS[case.setting], case.reps, rng)
