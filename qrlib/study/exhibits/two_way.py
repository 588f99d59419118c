"""The two-way experiment's tables and figure."""

import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import BLACK, GREY, add_legend, mark_level, new_figure
from qrlib.study.exhibits.tables import Exhibit, number, plain_table
from qrlib.study.experiments.two_way import DEPENDENCE

COLUMNS = [(way, name) for way in ("two-way", "firm", "year") for name in ("bootstrap", "sandwich")]
MARKS = {"two-way": ("o", BLACK), "firm": ("s", GREY), "year": ("^", GREY)}


def _wide(rates: pd.DataFrame) -> pd.DataFrame:
    rates = rates.dropna(subset="clusters").astype({"firms": int, "years": int})
    panel = rates["firms"].astype(str) + " x " + rates["years"].astype(str)
    wide = rates.assign(panel=panel).pivot(
        index=["panel", "dependence"], columns=["clusters", "method"], values="rate"
    )
    return wide.loc[[(name, kind) for name in panel.unique() for kind in DEPENDENCE]]


def _sims(rates: pd.DataFrame) -> str:
    return f"{rates['sims'].max():,} simulations"


def size_table(rates: pd.DataFrame) -> Exhibit:
    """The rates at the median, for each way of clustering."""
    sizes = _wide(rates)[COLUMNS]
    caption = f"False rejections by 5% tests in panels of firms x years, from {_sims(rates)}."
    return Exhibit(caption, sizes, sizes.map(number))


def bootstrap_table(rates: pd.DataFrame) -> Exhibit:
    """The default two-way bootstrap, with and without its widening."""
    names = {"bootstrap": "median", "unwidened": "median, not widened"}
    sizes = _wide(rates)["two-way"].reindex(columns=list(names)).rename(columns=names)
    caption = f"False rejections by the two-way bootstrap's 5% tests, from {_sims(rates)}."
    return plain_table(caption, sizes.rename_axis(columns=None))


def size_figure(rates: pd.DataFrame) -> Figure:
    """The three bootstraps' rates in each design."""
    wide = _wide(rates)
    figure = new_figure(f"False rejections by the bootstrap's 5% test, {_sims(rates)}", 8, 3.8)
    panels = wide.index.unique("panel")
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        for position, (way, (marker, colour)) in enumerate(MARKS.items()):
            x = [place + 0.15 * (position - 1) for place in range(len(DEPENDENCE))]
            label = "Two-way clusters" if way == "two-way" else f"Clusters by {way}"
            axes.plot(x, wide.loc[panel][way, "bootstrap"], marker, color=colour, label=label)
        mark_level(axes)
        axes.set_xticks(range(len(DEPENDENCE)), list(DEPENDENCE))
        axes.set_xlabel("Shared shocks")
        axes.set_title("{} firms, {} years".format(*panel.split(" x ")), fontsize="medium")
    grid[0].set(ylabel="Rejection rate", ylim=(0, None))
    add_legend(figure, grid[0], 3)
    return figure
