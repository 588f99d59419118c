"""Fixed effects with few rows each: their bias, what the split-panel jackknife leaves of it, and
whether an interval that misses has a warning. The rules under test were chosen on other seeds.

A unit's effect a and the error e are standard normal, and e is an AR(1) series. The designs are:

    spread     y = a + x + (1 + x) e, so the slope at a quantile is 1 plus the normal's. x is
               uniform on (0, 1.5), plus a unit's own uniform on (0, .5)
    lag        y = a + .5 x + e, where x is the unit's previous y
    treatment  y = a + effect x + e, with period effects in the fit. x turns on in every other unit
    pooled     y = m + x + (1 + x) e, where m is the unit's mean of x. The fit has m as a term, and
               no fixed effects
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrlib.comparisons.sandwich import NORMAL
from qrlib.results import answers
from qrlib.results.methods import bootstrap
from qrlib.solver.problem import prepare
from qrlib.study.engine.findings import SAMPLE, Findings, Settings, first_simulations, outcomes
from qrlib.study.engine.runner import Job
from qrlib.study.experiments.joint import autoregressive
from qrlib.study.experiments.methods import ALPHA
from qrlib.study.experiments.questions import Case, fitted

METHODS: dict[str, dict[str, bool]] = {
    "plain": {"small_sample": True},
    "debiased": {"small_sample": True, "debias": True},
    "debiased, default": {"debias": True},
}


class Setting(NamedTuple):
    units: int
    periods: int
    taus: tuple[float, ...]
    rho: float = 0.0
    spread: float = 1.0  # how much x widens the error
    missing: float = 0.0  # the share of rows; with any, there are also sampling weights
    lag: float = 0.0  # if not zero, x is the previous y, and this its slope
    effect: Callable[[np.ndarray], np.ndarray] | None = None  # of a treatment, by periods since
    starts: tuple[int, ...] = (4,)  # the periods in which treatments start, in turn
    pooled: bool = False


def _steady(since: np.ndarray) -> np.ndarray:
    return np.ones(len(since))


def _growing(since: np.ndarray) -> np.ndarray:
    return 0.2 * (since + 1)


def _fading(since: np.ndarray) -> np.ndarray:
    return np.where(since < 2, 1.5, 0.3)


SETTINGS = {
    "300 x 6": Setting(300, 6, (0.25,)),
    "300 x 10": Setting(300, 10, (0.1, 0.25)),
    "300 x 10, AR .6": Setting(300, 10, (0.25,), rho=0.6),
    "150 x 20, AR .6": Setting(150, 20, (0.25, 0.9), rho=0.6),
    "200 x 16, gaps and weights": Setting(200, 16, (0.75,), rho=0.3, missing=0.25),
    "200 x 10, equal spread": Setting(200, 10, (0.25,), spread=0.0),
}
# Designs for the warnings. To save time they get 30% of the simulations, and only `small_sample`.
FURTHER = {
    "200 x 4": Setting(200, 4, (0.1,)),
    "200 x 4, pooled with means": Setting(200, 4, (0.1,), rho=0.6, pooled=True),
    "100 x 10, own lag": Setting(100, 10, (0.5,), spread=0.0, lag=0.5),
    "60 x 12, steady effect": Setting(60, 12, (0.5,), spread=0.0, effect=_steady),
    "80 x 12, growing effect": Setting(80, 12, (0.5,), spread=0.0, effect=_growing),
    "60 x 12, fading effect": Setting(60, 12, (0.5,), spread=0.0, effect=_fading),
    "200 x 12, staggered, growing": Setting(
        200, 12, (0.5,), spread=0.0, effect=_growing, starts=tuple(range(2, 10))
    ),
}
SETTINGS |= FURTHER
BURN_IN = 30  # periods before the first, after which a lagged outcome has forgotten its start


def draw_panel(setting: Setting, rng: np.random.Generator) -> pd.DataFrame:
    unit, period = np.divmod(np.arange(setting.units * setting.periods), setting.periods)
    x = rng.uniform(0, 0.5, setting.units)[unit] + rng.uniform(0, 1.5, len(unit))
    error = autoregressive(rng, setting.units, setting.periods, setting.rho)
    level = rng.standard_normal(setting.units)
    if setting.lag:
        x, y = _lagged(setting, level, rng)
    elif setting.effect:
        x, effect = _treatment(setting)
        y = level[unit] + effect + error
    else:
        level = np.bincount(unit, x) / setting.periods if setting.pooled else level
        y = level[unit] + x + (1 + setting.spread * x) * error
    weight = rng.uniform(1, 3, setting.units)[unit] if setting.missing else 1.0
    panel = pd.DataFrame({"y": y, "x": x, "unit": unit, "period": period, "weight": weight})
    return panel[(rng.uniform(size=len(y)) >= setting.missing) | (period == 0)]


def _lagged(setting: Setting, level: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Each row's previous outcome, and its own."""
    y = level[:, None] + rng.standard_normal((setting.units, BURN_IN + setting.periods))
    for t in range(1, y.shape[1]):
        y[:, t] += setting.lag * y[:, t - 1]
    return [y[:, BURN_IN - 1 : -1].ravel(), y[:, BURN_IN:].ravel()]


def _treatment(setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row is treated, and the effect on it."""
    assert setting.effect
    unit, period = np.divmod(np.arange(setting.units * setting.periods), setting.periods)
    since = period - np.array(setting.starts)[unit // 2 % len(setting.starts)]
    on = 1.0 * (unit % 2 == 0) * (since >= 0)
    return on, on * setting.effect(since)


def true_slope(setting: Setting, tau: float) -> float:
    """Of an effect that changes, this is the average that a two-way regression takes of it.

    With one start, that is the mean effect on the treated. With staggered starts it is smaller.
    """
    if not setting.effect:
        return setting.lag or 1 + setting.spread * NORMAL.inv_cdf(tau)
    on, effect = (own.reshape(setting.units, -1) for own in _treatment(setting))
    net = on - on.mean(axis=0) - on.mean(axis=1, keepdims=True) + on.mean()
    return float(np.sum(net * effect) / np.sum(net * on))


def simulate(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """Each method's 95% interval on one panel, as "quantile/quantity/method"."""
    setting = SETTINGS[case.setting]
    y, x, unit, period, weight = (v.to_numpy() for _, v in draw_panel(setting, rng).items())
    if setting.pooled:
        means = np.bincount(unit, x)[unit] / setting.periods
        problem = prepare(y, np.column_stack([x, means, np.ones(len(x))]), unit)
    else:
        effects = (unit, period) if setting.effect else (unit,)
        problem = prepare(y, x[:, None], unit, effects, weight if setting.missing else None)
    fit = fitted(problem, setting.taus, time=period)
    results: dict[str, float] = {}
    for name, flags in METHODS.items():
        is_left_out = case.setting in FURTHER and "small_sample" not in flags
        if is_left_out or (setting.pooled and "debias" in flags):
            continue
        source = bootstrap(fit, case.reps, rng, **flags)  # type: ignore[arg-type]
        found = answers.interval(source, source.terms, ALPHA, "symmetric")
        warned = {cell for note in source.notes for cell in np.flatnonzero(note.cells[:, 0])}
        for q, tau in enumerate(setting.taus):
            estimate, _, _, low, high = (values[q, 0] for values in found)
            truth = true_slope(setting, tau)
            own = {
                "bias": estimate - truth,
                "coverage": low <= truth <= high,
                "width": high - low,
                "warned": q in warned,
                "unwarned miss": not (low <= truth <= high or q in warned),
            }
            results |= {f"{tau}/{quantity}/{name}": value for quantity, value in own.items()}
    return results


def study(settings: Settings, *, reps: int) -> Findings:
    """The means in each setting, and the estimates' standard deviations."""
    first = [Case(name, reps) for name in SETTINGS if name not in FURTHER]
    further = [Case(name, reps) for name in FURTHER]
    fewer = max(settings.sims * 3 // 10, min(settings.sims, SAMPLE))
    jobs = [Job(simulate, first, settings.sims), Job(simulate, further, fewer)]
    records = pd.concat(settings.run_all(jobs), ignore_index=True)
    long = outcomes(records, ["setting"], ["tau", "quantity", "method"]).astype({"tau": float})
    groups = long.groupby(["setting", "tau", "quantity", "method"], sort=False)["value"]
    rates = groups.agg(rate="mean", sd="std", sims="size").reset_index()
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
