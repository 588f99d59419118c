"""The rows and variables that a formula is evaluated on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design.columns import Source, as_numbers, from_polars, is_polars, missing, plain, rows
from qrlib.design.formula import Parsed


@dataclass(frozen=True)
class Sample:
    """The kept rows of each variable, and the other objects that the formula names."""

    variables: dict[str, Any]
    scope: dict[str, Any]
    index: pd.Index


def gather(
    parsed: Parsed, source: Source, caller: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Look up the formula's names: those with a value for each row, and the other objects."""
    from formulaic.transforms import TRANSFORMS

    variables, scope = {}, {}
    for name in parsed.names:
        value = caller.get(name)
        if name in parsed.called:
            if callable(value) and value is not TRANSFORMS.get(name):
                scope[name] = value
            if name not in parsed.bare:
                continue
        if name in source:
            variables[name] = source.column(name, "The formula")
        elif _is_variable(value, len(source.index), name in parsed.bare):
            variables[name] = _aligned(name, value, source.index)
        elif name in parsed.bare:
            other = f" Your variable {name} does not have one value for each row."
            raise ValueError(
                f"The formula names {name!r}, which is not a column."
                f"{source.hint(name)}{'' if value is None else other}"
            )
        elif name in caller and value is not TRANSFORMS.get(name, ...):
            scope[name] = value
    return variables, scope


def find_missing(variables: Mapping[str, Any], nobs: int) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows lack a value, and how many each variable lacks."""
    lacking, counts = np.zeros(nobs, bool), {}
    for name, values in variables.items():
        mask = missing(values)
        if mask.any():
            lacking |= mask
            counts[name] = int(mask.sum())
    return lacking, counts


def unusable_rows(
    variables: Mapping[str, Any], index: pd.Index, weights: str | None
) -> tuple[np.ndarray, str]:
    """The rows with a missing value or a zero weight, and which columns are the cause."""
    drop, counts = find_missing(variables, len(index))
    reasons = [f"{name!r} is missing in {count:,}" for name, count in counts.items()]
    if weights is not None and not drop.all():
        known = np.flatnonzero(~missing(variables[weights]))
        given = plain(variables[weights].take(known))
        values = as_numbers(weights, given, index[known], "weights column")
        if (values < 0).any():
            where = rows(values < 0, index[known])
            raise ValueError(f"The weights column {weights!r} is negative in {where}.")
        if (values == 0).any():
            drop[known[values == 0]] = True
            reasons.append(f"the weight {weights!r} is zero in {(values == 0).sum():,}")
    why = ", ".join(reasons)
    if drop.all():
        raise ValueError(
            f"No rows are left: of {len(index):,} rows, {why}." if why else "The data have no rows."
        )
    return drop, why


def select(
    parsed: Parsed,
    variables: Mapping[str, Any],
    scope: dict[str, Any],
    index: pd.Index,
    drop: np.ndarray,
) -> Sample:
    keep = np.flatnonzero(~drop) if drop.any() else None
    kept = {}
    for name, values in variables.items():
        values = values if keep is None else values.take(keep, axis=0)
        kept[name] = plain(values) if isinstance(values, pd.Series) else values
        if name in parsed.bare | parsed.computed and _are_long_integers(kept[name]):
            kept[name] = kept[name].astype(float)
    return Sample(kept, scope, index.copy() if keep is None else index[keep])


def _are_long_integers(values: Any) -> bool:
    """Whole numbers beyond 64 bits stay Python's, since as floats two ids could become one."""
    is_object = isinstance(values, np.ndarray) and values.dtype == object
    return is_object and pd.api.types.infer_dtype(values) == "integer"


def _is_variable(value: Any, nobs: int, bare: bool) -> bool:
    if isinstance(value, list | tuple | range):  # inside a call, these are knots or levels
        return bare and len(value) == nobs
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and shape[:1] == (nobs,)


def _aligned(name: str, value: Any, index: pd.Index) -> Any:
    if is_polars(value) and len(value.shape) == 1:
        return from_polars(value)
    if not isinstance(value, pd.Series | pd.DataFrame):
        if np.ndim(value) > 1:
            return np.asarray(value)
        return pd.Series(value if isinstance(value, pd.Categorical) else np.asarray(value))
    if value.index.equals(index):
        return value
    if value.index.is_unique and index.is_unique and index.isin(value.index).all():
        return value.reindex(index)
    raise ValueError(
        f"Your variable {name} has another index than the data, so their rows cannot be matched. "
        "Make it a column of the data."
    )
