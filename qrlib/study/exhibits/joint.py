"""Tables and a figure of the answers that `experiments.questions` counts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import BLUE, RED, add_legend, new_figure
from qrlib.study.exhibits.tables import Exhibit, rate_table
from qrlib.study.experiments.methods import ALPHA
from qrlib.study.experiments.questions import VARIANTS

LIMIT = 0.08  # the most that a 5% test may reject


def by_question(rates: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting, in the study's order, and a column for each quantity and method."""
    rates = _asked(rates)
    wide = rates.pivot(index="setting", columns=["quantity", "method"], values="rate")
    return wide.loc[rates["setting"].unique()]


def _asked(rates: pd.DataFrame) -> pd.DataFrame:
    """The rows that come from `questions`, among an experiment's others."""
    return rates[rates["group"] == "questions"]


def _sims(rates: pd.DataFrame) -> int:
    return int(_asked(rates)["sims"].min())


def rejection_table(rates: pd.DataFrame) -> Exhibit:
    """Size at two levels and power, with the correction and without."""
    wide = by_question(rates)
    columns = {
        "5%, default": wide["size", "default"],
        "5%, corrected": wide["size", "small_sample"],
        "1%, default": wide["size at 1%", "default"],
        "1%, corrected": wide["size at 1%", "small_sample"],
        "power, corrected": wide["power", "small_sample"],
        "power, ideal": wide["power", "ideal"],
    }
    return rate_table("False rejections at two levels, and power at 5%.", _sims(rates), columns)


def option_table(rates: pd.DataFrame) -> Exhibit:
    """The size of the corrected bootstrap's other tests."""
    wide = by_question(rates)
    columns = {name: wide["size", name] for name in ("wald", *VARIANTS, "inequalities")}
    columns["wald at 1%"] = wide["size at 1%", "wald"]
    return rate_table(
        "False rejections by the corrected 5% test under other options.", _sims(rates), columns
    )


def warning_table(rates: pd.DataFrame) -> Exhibit:
    """How often the uncorrected methods warn, and reject a true null without a word."""
    wide = by_question(rates)
    names = {"size": "rejects", "unwarned size": "unwarned", "warned": "warns"}
    columns = {
        f"{method} {name}": wide[quantity, method]
        for method in ("default", "sandwich")
        for quantity, name in names.items()
    }
    return rate_table(
        "Uncorrected 5% tests of a true null, as shares of data sets.", _sims(rates), columns
    )


def power_share(rates: pd.DataFrame) -> pd.Series:
    """The corrected test's power over the ideal's."""
    power = by_question(rates)["power"]
    return (power["small_sample"] / power["ideal"]).replace(np.inf, np.nan)


def figure(rates: pd.DataFrame, title: str) -> Figure:
    wide = by_question(rates)
    heading = f"{title}, {_sims(rates):,} simulations"
    return size_and_power(wide, wide.index.tolist(), heading, LIMIT)


def size_and_power(wide: pd.DataFrame, labels: list[str], title: str, limit: float) -> Figure:
    """A line for each setting, from the default's rate to the corrected one."""
    drawn = new_figure(title, 9, 1.6 + 0.23 * len(wide))
    size, power = drawn.subplots(1, 2, sharey=True)
    place = np.arange(len(wide))
    for axes, rate in ((size, wide["size"]), (power, wide["power"])):
        if "default" in rate:
            axes.hlines(place, rate["default"], rate["small_sample"], color="0.8", zorder=1)
        default = rate.get("default", np.full(len(place), np.nan))
        axes.plot(default, place, "s", color=RED, mfc="white", ms=5, label="default")
        axes.plot(rate["small_sample"], place, "o", color=BLUE, ms=5, label="small_sample=True")
    power.plot(wide["power", "ideal"], place, "k|", ms=9, label="ideal test")
    size.axvline(ALPHA, color="0.3", linewidth=0.6)
    size.axvline(limit, color="0.3", linewidth=0.6, linestyle=":")
    size.set_yticks(place, labels, size="small")
    size.set(xlabel=f"Rejections of a true null (lines: 5% and {100 * limit:g}%)", xlim=(0, None))
    power.set(xlabel="Power", xlim=(0, 1.02), ylim=(len(wide) - 0.5, -0.5))
    add_legend(drawn, power, 3)
    return drawn
