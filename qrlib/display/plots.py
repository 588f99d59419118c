"""Coefficients in grey: against the quantile, or along a factor's levels as in an event study."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.display.model import Model
from qrlib.display.names import Names
from qrlib.questions.options import Quantiles, quantile_positions
from qrlib.questions.terms import Path, are_numbers, paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 48
NUMBER_TICKS, WORD_TICKS = 12, 24  # the most levels that are named on the axis
FAR = 10  # a gap this many times the usual one marks a code, such as -99 for never treated
WARNED = "A warning applies: see the summary"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' labels are not TeX


def plot_terms(
    model: Model,
    terms: Sequence[str],
    labels: Mapping[Any, str] | None,
    bands: pd.DataFrame | None = None,
) -> Figure:
    """A panel for each term, with intervals if the model has them and `bands` as dashed lines."""
    names, parts = Names([model.info], labels), model.info.parts()
    tidy = model.estimates(terms, model.info.quantiles).sort_values("quantile")
    figure, grid = panels(len(terms), "Quantile")
    for axes, term in zip(grid, terms, strict=True):
        own = tidy[tidy["term"] == term]
        _draw_estimates(axes, own["quantile"].to_numpy(), own, model.level, joined=len(own) > 1)
        if bands is not None:
            _draw_band(axes, bands[bands["term"] == term].sort_values("quantile"), model.level)
        if len(own) == 1:
            axes.set_xticks(own["quantile"])
        axes.set_title(textwrap.fill(names.term(term, parts[term]), 34), fontsize="medium", **PLAIN)
    return _finish(figure, f"Coefficient ({names.spelled(model.info.outcome)}{model.remark})")


def plot_levels(
    model: Model,
    terms: Any,
    *,
    quantile: Quantiles,
    bands: Callable[..., pd.DataFrame] | None,
    labels: Mapping[Any, str] | None,
) -> Figure:
    """`bands` is `Bootstrap.bands`, if wanted."""
    info, names, parts = model.info, Names([model.info], labels), model.info.parts()
    factor, found = paths(info, terms)
    taus = [info.quantiles[i] for i in quantile_positions(info, quantile)]
    drawn = [term for path in found for term in path.terms.values() if term]
    tidy = model.estimates(drawn, taus).set_index(["quantile", "term"])
    if bands is not None:
        band = bands(drawn, quantile=taus, alpha=model.alpha).set_index(["quantile", "term"])
        tidy = tidy.assign(band_low=band["conf_low"], band_high=band["conf_high"])

    cells = [(path, tau) for path in found for tau in taus]
    figure, grid = panels(len(cells), names.variable(factor), "terms= or quantile=", sharey=True)
    for axes, (path, tau) in zip(grid, cells, strict=True):
        ticks = [own if factor else names.term(own, parts[own]) for own in path.terms]
        _draw_path(axes, path, _place(axes, ticks), tidy.xs(tau), model.level)
        title = f"{names.product(path.others)}, quantile" if len(found) > 1 else "Quantile"
        axes.set_title(textwrap.fill(f"{title} {tau:g}", 34), fontsize="medium", **PLAIN)
    subject = f" of {names.product(found[0].others)}" if len(found) == 1 and found[0].others else ""
    figure.suptitle(textwrap.fill(model.errors, 90), fontsize="small", color="0.3", **PLAIN)
    return _finish(figure, f"Coefficient{subject} ({names.spelled(info.outcome)}{model.remark})")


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


def _finish(figure: Figure, label: str) -> Figure:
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


def _draw_estimates(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, level: str, *, joined: bool
) -> None:
    """Estimates at `x`: a line in a shaded area if `joined`, or else dots on bars.

    Those that a warning concerns are ringed.
    """
    axes.axhline(0, color="0.4", linewidth=0.6, zorder=1.5)
    form = "o" * (not joined or len(rows) <= 25) + "-" * joined
    axes.plot(x, rows["estimate"], form, color="black", markersize=3, label="Estimate")
    if "conf_low" in rows:
        ends, interval = (x, rows["conf_low"], rows["conf_high"]), f"{level} pointwise interval"
        if joined:
            axes.fill_between(*ends, color="0.8", linewidth=0, label=interval)
        else:
            axes.vlines(*ends, color="0.7", linewidth=6, zorder=1, label=interval)
        for place in x[np.isinf(ends[2] - ends[1])]:  # matplotlib would leave a gap
            axes.axvline(place, color="0.8", linewidth=6, zorder=1, label="Infinite interval")
    if (warned := rows["warnings"].to_numpy(bool)).any():
        ring: dict[str, Any] = {"color": "#D55E00", "fillstyle": "none", "markersize": 8}
        axes.plot(x[warned], rows["estimate"][warned], "o", label=WARNED, **ring)


def _draw_band(axes: Axes, rows: pd.DataFrame, level: str) -> None:
    style: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": "--"}
    if len(rows) == 1:
        style |= {"marker": "_", "markersize": 14}
    axes.plot(rows["quantile"], rows["conf_low"], label=f"{level} uniform band", **style)
    axes.plot(rows["quantile"], rows["conf_high"], **style)


def _place(axes: Axes, levels: Sequence[str]) -> np.ndarray:
    """Mark the levels on the axis, and return where: numbers to scale, and the rest evenly."""
    x = np.arange(len(levels), dtype=float)
    if are_numbers(levels) and len(levels) > 1:
        numbers = np.array(levels, dtype=float)
        gaps = np.diff(numbers)
        x = numbers if gaps.min() > 0 and gaps.max() < FAR * np.median(gaps) else x
    step = math.ceil(len(levels) / (NUMBER_TICKS if are_numbers(levels) else WORD_TICKS))
    start = levels.index("0") % step if "0" in levels else 0
    shown = levels[start::step]
    is_crowded = len(shown) * max(map(len, shown)) > 30
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(x[start::step], shown, **(tilt if is_crowded else {}), **PLAIN)
    axes.tick_params(labelsize="small")
    return x


def _draw_path(axes: Axes, path: Path, x: np.ndarray, tidy: Any, level: str) -> None:
    is_zero = np.array([term is None for term in path.terms.values()])
    rows, at = tidy.loc[[term for term in path.terms.values() if term]], x[~is_zero]
    _draw_estimates(axes, at, rows, level, joined=False)
    if is_zero.any():
        hollow: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markersize": 5}
        axes.plot(x[is_zero], 0 * x[is_zero], "o", label="Reference level, set to zero", **hollow)
    if "band_low" in rows:
        label = f"{level} uniform band, over all panels"
        style: dict[str, Any] = {"fmt": "none", "color": "black", "elinewidth": 0.7, "capsize": 2.5}
        reach = [rows["estimate"] - rows["band_low"], rows["band_high"] - rows["estimate"]]
        axes.errorbar(at, rows["estimate"], reach, label=label, **style)
        for place in at[np.isinf(reach[0] + reach[1])]:
            axes.axvline(place, color="black", linewidth=0.7)


def _show_once(figure: Figure, **_: Any) -> dict[str, Any]:
    """Close a figure that a notebook shows as a cell's value, or it would show a second time."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}
