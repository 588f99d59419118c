"""A factor's coefficients along its levels, with a panel for each quantile: an event study."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.display.layout import Model
from qrlib.display.names import Names
from qrlib.display.plots import PLAIN, draw_estimates, finish, panels
from qrlib.questions.options import Quantiles, quantile_positions
from qrlib.questions.terms import Path, are_numbers, paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NUMBER_TICKS, WORD_TICKS = 12, 24  # the most levels that are named on the axis
FAR = 10  # a gap this many times the usual one marks a code, such as -99 for never treated


def plot_levels(
    model: Model,
    terms: Any,
    quantile: Quantiles,
    alpha: float,
    bands: Callable[..., pd.DataFrame] | None,
    labels: Mapping[Any, str] | None,
    remark: str,
) -> Figure:
    """`bands` is `Bootstrap.bands`, if wanted. `remark` follows the outcome's name on the axis."""
    info, names = model.info, Names([model.info], labels)
    factor, found = paths(info, terms)
    taus = [info.quantiles[i] for i in quantile_positions(info, quantile)]
    flagged = [cell for own in model.diagnostics for cell in np.flatnonzero(own.cells)]
    warned = np.isin(model.tidy.index, flagged)
    tidy = model.tidy.assign(warned=warned).set_index(["quantile", "term"])
    if bands is not None:
        drawn = [term for path in found for term in path.terms.values() if term]
        band = bands(drawn, quantile=taus, alpha=alpha).set_index(["quantile", "term"])
        tidy = tidy.assign(band_low=band["conf_low"], band_high=band["conf_high"])

    cells = [(path, tau) for path in found for tau in taus]
    figure, grid = panels(len(cells), names.variable(factor), "terms= or quantile=", sharey=True)
    level, parts = f"{100 * (1 - alpha):g}%", info.parts()
    for axes, (path, tau) in zip(grid, cells, strict=True):
        ticks = [own if factor else names.term(own, parts[own]) for own in path.terms]
        _draw(axes, path, _place(axes, ticks), tidy.xs(tau), level)
        title = f"{names.product(path.others)}, quantile" if len(found) > 1 else "Quantile"
        axes.set_title(textwrap.fill(f"{title} {tau:g}", 34), fontsize="medium", **PLAIN)
    subject = f" of {names.product(found[0].others)}" if len(found) == 1 and found[0].others else ""
    figure.suptitle(textwrap.fill(model.errors, 90), fontsize="small", color="0.3", **PLAIN)
    return finish(figure, f"Coefficient{subject} ({names.spelled(info.outcome)}{remark})")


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


def _draw(axes: Axes, path: Path, x: np.ndarray, tidy: Any, level: str) -> None:
    is_zero = np.array([term is None for term in path.terms.values()])
    rows, at = tidy.loc[[term for term in path.terms.values() if term]], x[~is_zero]
    draw_estimates(axes, at, rows, f"{level} pointwise interval", joined=False)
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
