"""The real-data experiment's tables and figure, and what they find in words."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import BLUE, GREEN, ORANGE, RED, add_legend, new_figure
from qrlib.study.exhibits.tables import Exhibit, bullets, rate_table
from qrlib.study.experiments.methods import ALPHA

# Each method's name, colour and marker.
METHODS = {
    "small_sample": ("corrected", BLUE, "o"),
    "default": ("default", RED, "s"),
    "sandwich": ("sandwich", GREEN, "^"),
    "pairs": ("pairs", ORANGE, "D"),
}
STEPS = ("scores", "borrowing", "widening", "blending")


def _sims(rates: pd.DataFrame, group: str = "intervals") -> int:
    return int(rates.loc[rates["group"] == group, "sims"].min())


def by_setting(rates: pd.DataFrame, quantity: str, over_terms: str = "mean") -> pd.DataFrame:
    """A row for each quantile and setting, and a column for each method."""
    rows = rates[(rates["group"] == "intervals") & (rates["quantity"] == quantity)]
    wide = rows.pivot_table("rate", ["tau", "setting"], "method", over_terms, sort=False)
    wide = wide.loc[pd.MultiIndex.from_product([rows["tau"].unique(), rows["setting"].unique()])]
    names = {method: name for method, (name, _, _) in METHODS.items()}
    return wide[list(names)].rename(columns=names).rename_axis(["tau", "setting"])


def miss_table(rates: pd.DataFrame) -> Exhibit:
    """How often an interval misses the truth: over all terms, and for the worst."""
    mean, worst = by_setting(rates, "misses"), by_setting(rates, "misses", "max")
    columns = {**mean, **worst.add_prefix("worst term, ")}
    return rate_table("Shares of 95% intervals that miss the truth.", _sims(rates), columns)


def width_table(rates: pd.DataFrame) -> Exhibit:
    """The median widths over the ideal's, and how many corrected intervals are infinite."""
    infinite = by_setting(rates, "infinite")["corrected"]
    columns = {**by_setting(rates, "width"), "infinite, corrected": infinite}
    caption = "Median width over the ideal interval's, and the share of infinite intervals."
    return rate_table(caption, _sims(rates), columns)


def by_step(rates: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity and setting, and a column for each step that is left out."""
    rows = rates[rates["group"] == "steps"]
    wide = rows.pivot(index=["quantity", "setting"], columns="method", values="rate")
    order = pd.MultiIndex.from_product([["size", "power"], rows["setting"].unique()])
    return wide.loc[order, ["none", *STEPS]].rename_axis(["quantity", "setting"])


def step_table(rates: pd.DataFrame) -> Exhibit:
    """Size and power of the corrected test, whole and with each step left out."""
    wide = by_step(rates)
    columns = {"all steps": wide["none"], **wide[list(STEPS)].add_prefix("no ")}
    return rate_table("Rejection rates of 5% tests at the median.", _sims(rates, "steps"), columns)


def interval_findings(rates: pd.DataFrame) -> str:
    """A line for each quantile on misses, and one on what the correction costs."""
    misses, width = by_setting(rates, "misses"), by_setting(rates, "width")
    infinite, lines = by_setting(rates, "infinite")["corrected"], []
    for tau in misses.index.unique("tau"):
        most = ", ".join(f"{name} {rate:.1%}" for name, rate in misses.loc[tau].max().items())
        ratio = (width["corrected"] / width["pairs"]).loc[tau]
        lines += [
            f"**At the {tau} quantile,** the most that a method misses in any setting: {most}.",
            f"There corrected intervals are {ratio.min():.2f} to {ratio.max():.2f} times as wide "
            f"as the pairs bootstrap's, and at most {infinite.loc[tau].max():.1%} are infinite.",
        ]
    return bullets(lines)


def step_findings(rates: pd.DataFrame) -> str:
    """For each step, where leaving it out raises the size most, and what it does to power."""
    wide, lines = by_step(rates), []
    size, power = wide.loc["size"], wide.loc["power"]
    for step in STEPS:
        setting, change = (size[step] - size["none"]).idxmax(), 100 * (power[step] - power["none"])
        lines.append(
            f"**Without {step}** the size goes from {size['none'][setting]:.1%} to "
            f"{size[step][setting]:.1%} ({setting}), its largest rise. Power changes by "
            f"{change.min():+.0f} to {change.max():+.0f} points."
        )
    return bullets(lines)


def figure(rates: pd.DataFrame) -> Figure:
    """Misses and width in every setting, as means over the terms."""
    drawn = new_figure(f"95% intervals on real data, {_sims(rates):,} simulations", 9, 4.4)
    panels = drawn.subplots(1, 2, sharey=True)
    for axes, quantity, ideal in zip(panels, ("misses", "width"), (ALPHA, 1), strict=True):
        wide = by_setting(rates, quantity)
        place = np.arange(len(wide))
        for k, (name, colour, marker) in enumerate(METHODS.values()):
            axes.plot(wide[name], place + 0.16 * (k - 1.5), marker, color=colour, ms=4, label=name)
        axes.axvline(ideal, color="0.3", linewidth=0.6)
        for row in place[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    misses, width = panels
    misses.set_yticks(place, [f"{name}, $\\tau$ = {tau}" for tau, name in wide.index], size="small")
    misses.set(xlabel="Misses (line: 5%)", xlim=(0, None), ylim=(len(place) - 0.5, -0.5))
    width.set(xlabel="Median width over the ideal's")
    add_legend(drawn, width, len(METHODS))
    return drawn
