"""Coefficients against the quantile, in grey."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.questions.options import as_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 48
WARNED = "A warning applies: see the summary"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' labels are not TeX


def plot_terms(
    tidy: pd.DataFrame,
    terms: str | Sequence[str] | None = None,
    outcome: str = "",
    *,
    interval: str = "Pointwise interval",
    bands: pd.DataFrame | None = None,
    band: str = "Uniform band",
) -> Figure:
    """A panel for each term, with intervals if `tidy` has them and `bands` as dashed lines.

    Estimates for which `tidy` has `warned` set are ringed.
    """
    names = as_list(tidy["term"].unique() if terms is None else terms)
    figure, grid = panels(len(names), "Quantile")
    for axes, name in zip(grid, names, strict=True):
        own = tidy[tidy["term"] == name].sort_values("quantile")
        draw_estimates(axes, own["quantile"].to_numpy(), own, interval, joined=len(own) > 1)
        if bands is not None:
            _draw_band(axes, bands[bands["term"] == name].sort_values("quantile"), band)
        if len(own) == 1:
            axes.set_xticks(own["quantile"])
        axes.set_title(textwrap.fill(name, 34), fontsize="medium", **PLAIN)
    return finish(figure, f"Coefficient ({outcome})" if outcome else "Coefficient")


def panels(
    count: int, across: str, option: str = "terms=", sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of empty panels, with `across` under the lowest. `option` would choose fewer."""
    import matplotlib.pyplot as plt

    if not 0 < count <= MOST_PANELS:
        raise ValueError(f"Cannot plot {count} panels; choose 1 to {MOST_PANELS} with {option}.")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (6.0, 4.0) if count == 1 else (3.2 * columns + 0.3, 2.4 * rows + 0.7)
    figure = plt.figure(figsize=size, layout="constrained")
    figure._repr_mimebundle_ = partial(_show_once, figure)  # type: ignore[attr-defined]
    for position in range(count):
        shared = figure.axes[0] if sharey and position else None
        axes = figure.add_subplot(rows, columns, position + 1, sharey=shared)
        axes.spines[["top", "right"]].set_visible(False)
        if position + columns >= count:
            axes.set_xlabel(across, **PLAIN)
    return figure, figure.axes


def finish(figure: Figure, label: str) -> Figure:
    """Label the vertical axis, and give all the panels one legend."""
    width = int(11 * figure.get_figheight())
    figure.supylabel(textwrap.fill(label, width), fontsize="medium", **PLAIN)
    keys = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(keys) > 1:
        style: dict[str, Any] = {"ncols": 2 if len(keys) > 3 else 3, "fontsize": "small"}
        figure.legend(keys.values(), keys, loc="outside lower center", frameon=False, **style)
    return figure


def draw_estimates(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, interval: str, *, joined: bool
) -> None:
    """Rows of `tidy` at `x`: a line in a shaded area if `joined`, or else dots on bars."""
    axes.axhline(0, color="0.4", linewidth=0.6, zorder=1.5)
    form = "o" * (not joined or len(rows) <= 25) + "-" * joined
    axes.plot(x, rows["estimate"], form, color="black", markersize=3, label="Estimate")
    if "conf_low" in rows:
        ends = x, rows["conf_low"], rows["conf_high"]
        if joined:
            axes.fill_between(*ends, color="0.8", linewidth=0, label=interval)
        else:
            axes.vlines(*ends, color="0.7", linewidth=6, zorder=1, label=interval)
        for place in x[np.isinf(ends[2] - ends[1])]:  # matplotlib would leave a gap
            axes.axvline(place, color="0.8", linewidth=6, zorder=1, label="Infinite interval")
    if "warned" in rows and (warned := rows["warned"].to_numpy()).any():
        ring: dict[str, Any] = {"color": "#D55E00", "fillstyle": "none", "markersize": 8}
        axes.plot(x[warned], rows["estimate"][warned], "o", label=WARNED, **ring)


def _draw_band(axes: Axes, rows: pd.DataFrame, label: str) -> None:
    style: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": "--"}
    if len(rows) == 1:
        style |= {"marker": "_", "markersize": 14}
    axes.plot(rows["quantile"], rows["conf_low"], label=label, **style)
    axes.plot(rows["quantile"], rows["conf_high"], **style)


def _show_once(figure: Figure, **_: Any) -> dict[str, Any]:
    """Close a figure that a notebook shows as a cell's value, or it would show a second time."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}
