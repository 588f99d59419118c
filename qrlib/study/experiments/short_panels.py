"""Fixed effects with few rows each: their bias, and what the split-panel jackknife leaves of it.

y = a + x + (1 + x) e, with a and e standard normal and e an AR(1) series, so the slope at a
quantile is 1 plus the normal's. x is uniform on (0, 1.5), plus a unit's own uniform on (0, .5).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qrlib.comparisons.sandwich import NORMAL
from qrlib.results import answers
from qrlib.results.methods import bootstrap
from qrlib.solver.problem import prepare
from qrlib.study.engine.findings import Findings, Settings, first_simulations, outcomes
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


SETTINGS = {
    "300 x 6": Setting(300, 6, (0.25,)),
    "300 x 10": Setting(300, 10, (0.1, 0.25)),
    "300 x 10, AR .6": Setting(300, 10, (0.25,), rho=0.6),
    "150 x 20, AR .6": Setting(150, 20, (0.25, 0.9), rho=0.6),
    "200 x 16, gaps and weights": Setting(200, 16, (0.75,), rho=0.3, missing=0.25),
    "200 x 10, equal spread": Setting(200, 10, (0.25,), spread=0.0),
}


def draw_panel(setting: Setting, rng: np.random.Generator) -> pd.DataFrame:
    unit, period = np.divmod(np.arange(setting.units * setting.periods), setting.periods)
    x = rng.uniform(0, 0.5, setting.units)[unit] + rng.uniform(0, 1.5, len(unit))
    error = autoregressive(rng, setting.units, setting.periods, setting.rho)
    y = rng.standard_normal(setting.units)[unit] + x + (1 + setting.spread * x) * error
    weight = rng.uniform(1, 3, setting.units)[unit] if setting.missing else 1.0
    panel = pd.DataFrame({"y": y, "x": x, "unit": unit, "period": period, "weight": weight})
    return panel[(rng.uniform(size=len(y)) >= setting.missing) | (period == 0)]


def simulate(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """Each method's 95% interval on one panel, as "quantile/quantity/method"."""
    setting = SETTINGS[case.setting]
    y, x, unit, period, weight = (v.to_numpy() for _, v in draw_panel(setting, rng).items())
    problem = prepare(y, x[:, None], unit, (unit,), weight if setting.missing else None)
    fit = fitted(problem, setting.taus, time=period)
    results: dict[str, float] = {}
    for name, flags in METHODS.items():
        source = bootstrap(fit, case.reps, rng, **flags)  # type: ignore[arg-type]
        found = answers.interval(source, source.terms, ALPHA, "symmetric")
        warned = {cell for note in source.notes for cell in np.flatnonzero(note.cells)}
        for q, tau in enumerate(setting.taus):
            estimate, _, _, low, high = (values[q, 0] for values in found)
            truth = 1 + setting.spread * NORMAL.inv_cdf(tau)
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
    records = settings.run(simulate, [Case(name, reps) for name in SETTINGS])
    long = outcomes(records, ["setting"], ["tau", "quantity", "method"]).astype({"tau": float})
    groups = long.groupby(["setting", "tau", "quantity", "method"], sort=False)["value"]
    rates = groups.agg(rate="mean", sd="std", sims="size").reset_index()
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
