"""The rows along which `plot_curves` draws the fitted quantiles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.formula import factors, variables_in
from qrlib.design.recipe import Recipe
from qrlib.display.curves import MOST_SETS, plot_curves
from qrlib.messages import first_few, warn
from qrlib.results import scenarios
from qrlib.results.prediction import WITH_EFFECTS, Intervals, Predictor
from qrlib.results.scenarios import Setting, spell, with_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS = 101  # along a curve


def plot(
    predictor: Predictor, variable: str, data: Any, at: Any, intervals: Intervals, rearrange: bool
) -> Figure:
    recipe, info = predictor.recipe, predictor.info
    scenarios.check_variable(recipe, variable, "variable")
    single, listed = scenarios.read_at(recipe, at)
    if variable in (at or {}):
        raise ValueError(f"at cannot hold {variable!r} fixed: the curves run along it.")
    if len(listed) > MOST_SETS:
        raise ValueError(f"at asks for {len(listed)} sets of curves; a figure holds {MOST_SETS}.")
    free = [name for name in recipe.needs if name != variable and name not in (at or {})]
    rows, _ = scenarios.usable_rows(predictor, data, [variable, *free])
    along = _along(recipe, variable, rows[variable])

    def grid(setting: Setting) -> pd.DataFrame:
        return with_values(pd.DataFrame({variable: along}), setting)

    # For each set of curves, the typical values at which most of the curve is identified.
    held = [
        max(
            (typical | single | own for typical in _typical(recipe, rows, free, single, own)),
            key=lambda setting: predictor.rows(grid(setting)).known.sum(),
        )
        for own in listed
    ]
    points = predictor.rows(pd.concat(map(grid, held), ignore_index=True))
    known = points.known.reshape(len(held), -1)
    if known.sum(axis=1).max() < min(2, len(along)):
        cause = (
            "It cannot change unless the other variables do, as when fixed effects absorb it."
            if known.any()
            else "No rows of the fit combine such values: choose others with at=."
        )
        raise ValueError(
            f"The data do not identify a curve along {variable!r} at "
            f"{first_few(spell(held[0], 4), 12) or 'these values'}. {cause}"
        )
    if not known.all():
        warn(
            f"{(~known).sum():,} of {known.size:,} points along {variable!r} are left out: the "
            "data do not identify a prediction there, with the other variables held fixed. "
            "Choose other values for those with at=."
        )
    values = predictor.values(points, intervals, rearrange)

    # Values that all the sets share go in the caption, and the others in the legend.
    shared = {n: v for n, v in held[0].items() if n not in listed[0]}
    shared = {n: v for n, v in shared.items() if all(other[n] == v for other in held)}
    labels = [", ".join(spell({n: v for n, v in h.items() if n not in shared})) for h in held]
    caption = [f"At {first_few(spell(shared, 4), 12)}."] if shared else []
    if intervals.result is not None:
        caption.append(f"Shaded: {100 * (1 - intervals.alpha):g}% pointwise intervals.")
        caption += [WITH_EFFECTS] if info.fixed_effects else []
    taus, across = info.quantiles, pd.Series(along, dtype=object)
    curves = {
        "quantile": np.repeat(taus, known.size),
        "setting": np.tile(np.repeat(labels, len(along)), len(taus)),
        "value": np.tile(across, len(held) * len(taus)),
    }
    frame = pd.DataFrame(curves | {name: v.ravel() for name, v in values.items()})
    frame = frame.astype({"value": float if _is_number(recipe, variable) else object})
    return plot_curves(frame, variable, info.outcome, " ".join(caption))


def _is_number(recipe: Recipe, name: str) -> bool:
    is_effect = name in recipe.variables_of(recipe.parsed.effects)
    return not is_effect and name in recipe.domains and recipe.domains[name].span is not None


def _along(recipe: Recipe, variable: str, column: pd.Series) -> Any:
    """An even grid over a continuous variable's range; otherwise, values that occur."""
    given = columns.plain(column)
    values = columns.distinct(given)
    coded = [f for f in factors(recipe.parsed.terms) if f.expr in recipe.terms.categories]
    smooth = _is_number(recipe, variable) and not any(variable in variables_in(f) for f in coded)
    if smooth and given.dtype.kind == "f" and len(values) > 2:
        return np.linspace(values[0], values[-1], POINTS)
    return values[np.linspace(0, len(values) - 1, min(len(values), POINTS)).round().astype(int)]


def _typical(
    recipe: Recipe, rows: pd.DataFrame, free: list[str], single: Setting, own: Setting
) -> Iterator[Setting]:
    """Values at which to hold the `free` variables, the first choice first.

    The factors' levels always come from one row, so that they occur together. The numbers are at
    their medians, unless those do not go with the levels, as a school's size may not.
    """

    def is_factor(name: str) -> bool:
        return not _is_number(recipe, name) or recipe.domains[name].levels is not None

    levels, numbers = [n for n in free if is_factor(n)], [n for n in free if not is_factor(n)]
    medians = {
        name: np.quantile(columns.plain(rows[name]), 0.5, method="lower") for name in numbers
    }
    common = _matching(rows, {name: value for name, value in single.items() if is_factor(name)})
    yield _central_row(common, levels, []) | medians
    central = _central_row(_matching(common, single | own), levels, numbers)
    yield central | medians
    yield central


def _matching(rows: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """The rows that have these values, as far as any do."""
    for name in sorted(setting):
        if name in rows and (same := rows[name].isin([setting[name]])).any():
            rows = rows[same.to_numpy()]
    return rows


def _central_row(rows: pd.DataFrame, levels: list[str], numbers: list[str]) -> Setting:
    """Of the rows with the commonest levels, the one whose numbers are nearest their medians."""
    rarity, distance = np.zeros((2, len(rows)))
    ties: list[np.ndarray] = []  # broken by the values, so that the rows' order does not matter
    for name in sorted(levels + numbers):
        codes = columns.encode(columns.plain(rows[name]))[0]
        counts = np.bincount(codes)
        if name in levels:
            rarity -= np.log(counts)[codes]
        else:
            distance += np.abs(counts.cumsum() - counts / 2 - len(rows) / 2)[codes]
        ties.insert(0, codes)
    best = np.lexsort([*ties, distance, rarity.round(9)])[0]
    return {name: rows[name].iloc[best] for name in levels + numbers}
