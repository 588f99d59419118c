"""The short-panel experiment's tables and figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import BLUE, RED, add_legend, new_figure
from qrlib.study.exhibits.tables import Exhibit, plain_table
from qrlib.study.experiments.short_panels import SETTINGS

COVERAGE = 0.92  # the least that a 95% interval without a warning should have


def by_setting(rates: pd.DataFrame, value: str = "rate") -> pd.DataFrame:
    """A row for each setting and quantile, in the study's order."""
    wide = rates.pivot(index=["setting", "tau"], columns=["quantity", "method"], values=value)
    order = [(name, tau) for name, setting in SETTINGS.items() for tau in setting.taus]
    return wide.loc[[row for row in order if row in wide.index]]


def _simulations(rates: pd.DataFrame) -> str:
    counts = dict.fromkeys(f"{count:,}" for count in (rates["sims"].min(), rates["sims"].max()))
    return f"{' to '.join(counts)} simulations"


def _table(caption: str, rates: pd.DataFrame, columns: dict[str, pd.Series]) -> Exhibit:
    frame = pd.DataFrame(columns).rename(index=str, level="tau")
    return plain_table(f"{caption} From {_simulations(rates)}.", frame)


def bias_table(rates: pd.DataFrame) -> Exhibit:
    """What the jackknife removes, and what it costs."""
    wide, sd = by_setting(rates), by_setting(rates, "sd")["bias"]
    columns = {
        "bias": wide["bias", "plain"],
        "bias, debiased": wide["bias", "debiased"],
        "sd": sd["plain"],
        "sd, debiased": sd["debiased"],
        "width, debiased / plain": wide["width", "debiased"] / wide["width", "plain"],
    }
    return _table("The slope's bias and spread, and its interval's width.", rates, columns)


def coverage_table(rates: pd.DataFrame) -> Exhibit:
    """How often each 95% interval covers, and how often it comes with a warning."""
    wide = by_setting(rates)
    columns = {
        f"{method}: {name}": wide[quantity, method]
        for method in rates["method"].unique()
        for quantity, name in (("coverage", "covers"), ("warned", "warns"))
    }
    return _table("Shares of data sets.", rates, columns)


def unwarned_table(rates: pd.DataFrame) -> Exhibit:
    """What a user who heeds the warnings gets: the coverage of the intervals that have none."""
    wide, sims = by_setting(rates), by_setting(rates, "sims")["warned"]
    silent, missed = (1 - wide["warned"]) * sims, wide["unwarned miss"] * sims
    columns = {
        "intervals": sims.sum().astype(int),
        "without a warning": silent.sum().round().astype(int),
        "of which cover": 1 - missed.sum() / silent.sum(),
        "most unwarned misses in a design": wide["unwarned miss"].max(),
    }
    frame = pd.DataFrame(columns).loc[rates["method"].unique()]
    return plain_table(f"All designs together. From {_simulations(rates)}.", frame)


def figure(rates: pd.DataFrame) -> Figure:
    """Bias and coverage in every setting. A cross marks where a method mostly warns."""
    wide = by_setting(rates)
    height = 1.8 + len(wide) / 4
    drawn = new_figure(f"The split-panel jackknife, {_simulations(rates)}", 9, height)
    bias, coverage = drawn.subplots(1, 2, sharey=True)
    place = np.arange(len(wide))
    for axes, rate in ((bias, wide["bias"]), (coverage, wide["coverage"])):
        axes.hlines(place, rate["plain"], rate["debiased"], color="0.8", zorder=1)
        for method, label, color in (("plain", "plain", RED), ("debiased", "debias=True", BLUE)):
            own, warns = rate[method].to_numpy(), (wide["warned", method] > 0.5).to_numpy()
            axes.plot(own[~warns], place[~warns], "o", color=color, ms=5, label=label)
            axes.plot(own[warns], place[warns], "x", color=color, label=f"{label}, which warns")
    bias.axvline(0, color="0.3", linewidth=0.6)
    coverage.axvline(0.95, color="0.3", linewidth=0.6)
    coverage.axvline(COVERAGE, color="0.3", linewidth=0.6, linestyle=":")
    bias.set_yticks(place, [f"{name}, $\\tau$ = {tau}" for name, tau in wide.index], size="small")
    bias.set(xlabel="Bias of the slope", ylim=(len(wide) - 0.5, -0.5))
    coverage.set(xlabel="Coverage (lines: 95% and 92%)")
    add_legend(drawn, coverage, 4)
    return drawn
