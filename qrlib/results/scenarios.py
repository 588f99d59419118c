"""The rows and the `at` values from which curves and marginal effects start."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.recipe import Recipe
from qrlib.design.sample import unusable_rows
from qrlib.messages import listing
from qrlib.results.prediction import Predictor

Setting = dict[str, Any]  # a value for each of some variables


def check_variable(recipe: Recipe, name: Any, argument: str) -> None:
    if not isinstance(name, str) or name not in recipe.needs:
        raise ValueError(
            f"{argument}: {name!r} is not among the variables right of the ~, which are "
            f"{listing(recipe.needs, 20) or 'none'}."
        )


def read_at(recipe: Recipe, at: Any) -> tuple[Setting, list[Setting]]:
    """The single values in `at`, and each combination of the values in its lists."""
    if not isinstance(at, Mapping | None):
        raise ValueError(
            f'at must be a dict such as {{"age": [30, 40]}}, not {listing([at])[:40]}.'
        )
    single, lists = {}, {}
    for name, given in (at or {}).items():
        check_variable(recipe, name, "at")
        values = list(given) if pd.api.types.is_list_like(given) else [given]
        if not values or not all(pd.api.types.is_scalar(v) and not pd.isna(v) for v in values):
            raise ValueError(f"at must give {name!r} a value or a list of values, none missing.")
        if pd.api.types.is_list_like(given):
            lists[name] = list(dict.fromkeys(values))
        else:
            single[name] = given
    return single, [dict(zip(lists, v, strict=True)) for v in itertools.product(*lists.values())]


def spell(setting: Setting, digits: int = 12) -> list[str]:
    return [
        f"{name} = {value:.{digits}g}"
        if isinstance(value, float | np.floating)
        else f"{name} = {value}"
        for name, value in setting.items()
    ]


def with_values(rows: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    rows = rows.copy(deep=False)
    for name, value in setting.items():
        rows[name] = value
    return rows


def usable_rows(
    predictor: Predictor, data: Any, required: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """The model's columns in the rows that have the `required` ones, and why others are left out.

    Of the fit's own data, or any part of them, these are the rows that it used.
    """
    source, weights = columns.Source(data), predictor.info.weights
    names = [name for name in predictor.recipe.variables if name in required or name in source]
    given = {name: source.column(name, "The fitted formula") for name in names}
    frame = pd.DataFrame({name: v.array for name, v in given.items()}, range(len(source.index)))
    weights_if_required = weights if weights in required else None
    drop, why = unusable_rows({n: given[n] for n in required}, source.index, weights_if_required)
    with suppress(ValueError):  # then they are not the fit's data
        unused, cause = unusable_rows(given, source.index, weights if weights in given else None)
        if unused.any() and _are_the_fits_rows(predictor, frame[~unused]):
            drop, why = unused, "" if (~unused).sum() == predictor.info.nobs else cause
    frame = frame[~drop].set_axis(source.index[~drop].to_flat_index().rename(None))
    return frame, why


def _are_the_fits_rows(predictor: Predictor, rows: pd.DataFrame) -> bool:
    """Judged by their terms, in any order: an index says little about where rows come from."""
    ours = np.sort(predictor.estimates[0].problem.x, axis=0)
    theirs = predictor.recipe.terms_of(rows)[:, predictor.kept]
    return len(rows) <= len(ours) and all(
        (own.searchsorted(values - slack) < own.searchsorted(values + slack, "right")).all()
        for own, values, slack in zip(ours.T, theirs.T, 1e-9 * np.ptp(ours, axis=0), strict=True)
    )
