"""The tables, figures and findings of the comparison in the tails."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    RED,
    add_legend,
    mark_level,
    new_figure,
)
from qrlib.study.exhibits.tables import Exhibit, bullets, number, plain_table
from qrlib.study.experiments.methods import ALPHA
from qrlib.study.experiments.tails import EFFECTS, ESTIMATORS, QUANTILES

DATA = {
    "schools": "Simulated schools",
    "quadratic": "Monte Carlo design",
    "placebo": "STAR placebo",
}
# Each estimator's name, the test that its user gets by default, and its marker.
STYLES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "paper": ("paper's bootstrap", "paper-cv", {"marker": "o", "color": BLUE}),
    "bounded": ("bounded bootstrap", "bounded-cv", {"marker": "o", "color": RED, "mfc": "white"}),
    "jackknife": ("jackknife", "jackknife-se", {"marker": "s", "color": ORANGE}),
    "sandwich": (
        "cluster sandwich",
        "sandwich-se",
        {"marker": "^", "color": GREEN, "mfc": "white"},
    ),
}
CLEAR = 2.0  # a difference counts if it exceeds this many Monte Carlo errors


def _by_setting(rates: pd.DataFrame, quantity: str, method: str) -> pd.DataFrame:
    rows = rates[(rates["quantity"] == quantity) & (rates["method"] == method)]
    return rows.set_index(["data", "tau"])[["rate", "error"]]


def _short(value: float) -> str:
    return number(value, 0 if abs(value) >= 20 else 3)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}"


def _with_errors(caption: str, rows: pd.DataFrame, index: list[str], order: list[str]) -> Exhibit:
    """Pivot on ``column``, keeping the rows' order, with Monte Carlo errors in parentheses."""
    rows = rows.assign(tau=rows["tau"].map(str))
    rows["text"] = rows["rate"].map(_short) + " (" + rows["error"].map(_short) + ")"
    wide = rows.pivot(index=index, columns="column").rename_axis(columns=[None, None])
    wide = wide.loc[pd.MultiIndex.from_frame(rows[index].drop_duplicates())]
    numbers = wide["rate"][order].join(wide["error"][order], rsuffix=" error").astype(float)
    caption += f" From {rows['sims'].min():,} simulations; Monte Carlo errors in parentheses."
    return Exhibit(caption, numbers, wide["text"][order].fillna(""))


def rejection_table(rates: pd.DataFrame) -> Exhibit:
    """Size and power of each test."""
    rows = rates[rates["quantity"].isin(["size", "power"])]
    rows = rows.assign(column=rows["method"])
    order = ["paper-cv", "bounded-cv", "paper-se", "bounded-se", "jackknife-se", "sandwich-se"]
    rows = rows.sort_values("quantity", ascending=False, kind="stable")
    caption = "Rejection rates of 5% tests, by critical value (cv) or standard error (se)."
    return _with_errors(caption, rows, ["quantity", "data", "tau"], order)


def error_table(rates: pd.DataFrame) -> Exhibit:
    """Bias and noise of each standard error."""
    measures = ["median bias", "mean bias", "noise"]
    rows = pd.concat([rates[rates["quantity"] == measure] for measure in measures])
    caption = (
        "Standard errors relative to the estimate's true standard deviation: the bias of their "
        "median and of their mean, and their noise (interquartile range)."
    )
    rows = rows.assign(column=rows["method"])
    return _with_errors(caption, rows, ["quantity", "data", "tau"], ESTIMATORS)


def divergence_table(rates: pd.DataFrame) -> Exhibit:
    """How often draws diverge, and what bounding them does on the same data."""
    column = rates["quantity"].mask(rates["quantity"] == "share of draws", rates["method"])
    order = ["mean miss", "true sd", "diverged", "term ran away", "size change", "power change"]
    caption = (
        "The estimate's mean miss and standard deviation; the share of draws that diverge, and in "
        "which the tested term runs away; the change in rejection rates (cv) from bounding."
    )
    return _with_errors(
        caption, rates.assign(column=column)[column.isin(order)], ["data", "tau"], order
    )


def tails_figure(rates: pd.DataFrame) -> Figure:
    """Size, power and bias, with bars of two Monte Carlo errors."""
    figure = new_figure(f"Four methods compared, {rates['sims'].min():,} simulations", 9.5, 7.2)
    grid = figure.subplots(3, 3, sharex=True, sharey="row")
    x = np.arange(len(QUANTILES))
    labels = {"size": "Size", "power": "Power", "median bias": "Median standard error / true - 1"}
    for row, (quantity, label) in zip(grid, labels.items(), strict=True):
        row[0].set_ylabel(label)
        for axes, data in zip(row, EFFECTS, strict=True):
            for k, (estimator, (name, test, style)) in enumerate(STYLES.items()):
                method = estimator if quantity == "median bias" else test
                values = _by_setting(rates, quantity, method).loc[data]
                where, bars = x + 0.16 * (k - 1.5), CLEAR * values["error"]
                axes.errorbar(where, values["rate"], bars, ls="", lw=0.9, label=name, **style)
            if quantity != "power":
                mark_level(axes, ALPHA if quantity == "size" else 0.0)
    for top, bottom, data in zip(grid[0], grid[-1], EFFECTS, strict=True):
        top.set_title(DATA[data], fontsize="medium")
        bottom.set_xticks(x, map(str, QUANTILES))
        bottom.set_xlabel("Quantile")
    # Draws that run away make some standard errors many times too large; the tables have those.
    low, high = grid[2, 0].get_ylim()
    grid[2, 0].set_ylim(max(low, -1.0), min(high, 1.0))
    for axes, data in zip(grid[2], EFFECTS, strict=True):
        for k, estimator in enumerate(STYLES):
            off = _by_setting(rates, "median bias", estimator).loc[data]["rate"].to_numpy() > 1
            for place in x[off] + 0.16 * (k - 1.5):
                axes.annotate(
                    "off scale", (place, 0.97), rotation=90, ha="center", va="top", size=7
                )
    add_legend(figure, grid[0, 0], 4)
    return figure


def star_table(star: pd.DataFrame) -> Exhibit:
    """STAR's small-class effect under both bootstraps."""
    caption = (
        f"The effect of a small class in Project STAR, from {star['reps'].min():,} draws: standard "
        "errors, and half widths of 95% intervals."
    )
    columns = [c for c in star if c not in ("reps", "scale")]
    return plain_table(caption, star[columns].set_index("tau"), 2)


def star_figure(star: pd.DataFrame) -> Figure:
    """STAR's small-class effect, with the 95% intervals of both bootstraps."""
    figure = new_figure("The effect of a small class, with 95% intervals", 6.4, 4.2)
    axes = figure.subplots()
    tau, estimate = star["tau"], star["estimate"]
    paper, bounded = star["paper half width"], star["bounded half width"]
    axes.plot(tau, estimate, color=BLACK, marker=".", label="estimate")
    axes.fill_between(
        tau,
        estimate - paper,
        estimate + paper,
        color=BLUE,
        alpha=0.2,
        lw=0,
        label=STYLES["paper"][0],
    )
    axes.plot(tau, estimate - bounded, "--", color=RED, lw=1, label=STYLES["bounded"][0])
    axes.plot(tau, estimate + bounded, "--", color=RED, lw=1)
    axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set(xlabel="Quantile", ylabel="Percentile points")
    add_legend(figure, axes, 3)
    return figure


def findings(rates: pd.DataFrame, star: pd.DataFrame) -> str:
    """What the numbers show, as a Markdown list."""
    sizes = {name: _by_setting(rates, "size", test) for name, (_, test, _) in STYLES.items()}
    lines = [_describe(rates, name, sizes) for name in ESTIMATORS]
    worst = sizes["paper"]["rate"].idxmax()
    lines.append(
        f"**The hardest setting** for the paper's bootstrap is {DATA[worst[0]]} at {worst[1]}. "
        f"The best of the four tests has a size of "
        f"{min(size.loc[worst, 'rate'] for size in sizes.values()):.3f} there."
    )
    change, power = (_by_setting(rates, f"{q} change", "bounded-cv") for q in ("size", "power"))
    clear = change["rate"].abs() > CLEAR * change["error"]
    moves = [
        f"{DATA[data]} at {tau}: from {sizes['paper'].loc[(data, tau), 'rate']:.3f} to "
        f"{sizes['bounded'].loc[(data, tau), 'rate']:.3f}, while power changes by "
        f"{power.loc[(data, tau), 'rate']:+.3f}"
        for data, tau in change.index[clear]
    ]
    lines.append(
        f"**Bounding** changes the size, on the same data, by more than {CLEAR:g} Monte Carlo "
        f"errors in {len(moves)} of the {len(change)} settings."
        + "".join(f" {move}." for move in moves)
    )
    runaway = _by_setting(rates, "share of draws", "term ran away")["rate"]
    inflated = _by_setting(rates, "mean bias", "bounded")["rate"] > 1
    if spoiled := list(runaway.index[(runaway > 0) & inflated]):
        lines.append(
            "**Where the tested term itself runs away**, the bounded standard error "
            "measures the box, not the data. Its mean is over twice the truth in these settings: "
            + "; ".join(f"{DATA[data]} at {tau}" for data, tau in spoiled)
            + ". Critical values are unharmed while fewer than 5% of draws do so."
        )
    ratio = star["bounded error"] / star["paper error"]
    most = star.loc[(ratio - 1).abs().idxmax()]
    lines.append(
        f"**In Project STAR** bounding matters most for `small` at the {most['tau']} quantile, "
        f"where {most['diverged']:.0%} of draws diverge: its standard error goes from "
        f"{most['paper error']:.2f} to {most['bounded error']:.2f}."
    )
    return bullets(lines)


def _describe(rates: pd.DataFrame, name: str, sizes: dict[str, pd.DataFrame]) -> str:
    """One method's size and standard errors in words, beside those of the paper's bootstrap."""
    size = sizes[name]["rate"]
    bias, noise = (_by_setting(rates, q, name)["rate"] for q in ("median bias", "noise"))
    text = (
        f"**The {STYLES[name][0]}** rejects a true null at rates from {size.min():.3f} to "
        f"{size.max():.3f}. Its median standard error is {1 + bias.min():.2f} to "
        f"{_times(1 + bias.max())} times the truth, and its noise is {noise.median():.2f} in the "
        "median setting."
    )
    if name in ("paper", "bounded"):
        return text
    gain = (sizes["paper"]["rate"] - ALPHA).abs() - (size - ALPHA).abs()
    margin = CLEAR * np.hypot(sizes["paper"]["error"], sizes[name]["error"])
    own, paper = (_by_setting(rates, "power", STYLES[n][1])["rate"].mean() for n in (name, "paper"))
    return (
        f"{text} Its size is clearly nearer to 5% than that of the paper's bootstrap in "
        f"{(gain > margin).sum()} of the {len(size)} settings, and clearly further in "
        f"{(gain < -margin).sum()}. Its power averages {own:.2f}, against {paper:.2f}."
    )
