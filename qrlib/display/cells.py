"""A table's cells: estimates with their errors, and the values of a user's own rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrlib.display.model import heading
from qrlib.display.render import MARK
from qrlib.display.summary import probability
from qrlib.messages import listing


def _formatter(sizes: Sequence[float], digits: int | None) -> Callable[[float], str]:
    """Write numbers with `digits` decimals, or with enough for two digits of the smallest size."""
    needed = 2 - math.floor(math.log10(min(sizes, default=1.0)))
    places = (max(3, needed - 1) if needed > 0 else 0) if digits is None else digits

    def number(value: float) -> str:
        if not math.isfinite(value):
            return str(value).replace("nan", "n/a")
        if digits is None and value and (places > 7 or abs(value) >= 1e10):
            return f"{value:.3e}"
        return f"{value:z.{min(places, 7) if digits is None else places}f}"

    return number


def estimate_cells(
    rows: Sequence[Mapping[str, Any]], digits: int | None, below: str, stars: Sequence[float]
) -> list[tuple[str, ...]]:
    """One term's estimates, and what stands under them, from its row of `tidy` in each column.

    A row is empty where the model lacks the term. Its `marks` are the numbers of its warnings.
    """
    errors, estimates = (
        [size for row in rows if 0 < (size := abs(row.get(column, 0))) < math.inf]
        for column in ("std_error", "estimate")
    )
    number = _formatter(errors or estimates, digits)

    def top(row: Mapping[str, Any]) -> str:
        marks = f" {MARK}{','.join(map(str, row['marks']))}" if row["marks"] else ""
        return number(row["estimate"]) + "*" * sum(_p_value(row) <= p for p in stars) + marks

    def under(row: Mapping[str, Any]) -> str:
        if below == "conf_int":
            return f"[{number(row['conf_low'])}, {number(row['conf_high'])}]"
        text = probability(_p_value(row)) if below == "p_value" else number(row["std_error"])
        return f"({text.replace('nan', 'n/a')})"

    return [tuple(cell(row) if row else "" for row in rows) for cell in (top, under)]


def _p_value(row: Mapping[str, Any]) -> float:
    """None is shown or starred where the standard error is zero, infinite or undefined."""
    return float(row["p_value"] if 0 < row.get("std_error", 1) < math.inf else math.nan)


def own_cells(
    label: str, value: Any, shown: Mapping[str, list[str]], digits: int | None
) -> list[str]:
    """A row that the user adds, a cell for each column. `shown` has each model's quantiles.

    Whatever has labels is matched by them. A model's entry may itself be a list or a dict.
    """
    quantiles = [quantile for own in shown.values() for quantile in own]
    if isinstance(value, pd.Series) and value.index.identical(pd.RangeIndex(len(value))):
        value = value if set(map(str, value.index)) <= set(shown) else list(value)  # no labels
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        keys, given = list(value.keys()), {heading(key): own for key, own in value.items()}
        is_by_quantile = not given.keys().isdisjoint(quantiles) and all(
            key in quantiles or (isinstance(key, float) and 0 < key < 1) for key in keys
        )
        if len(given) < len(keys) or not (given.keys() <= set(shown) or is_by_quantile):
            raise ValueError(
                f"rows gives {label!r} for {listing(keys)}. Name each once, and either models "
                f"({listing(shown)}) or quantiles; or give a list, which is taken in order."
            )
        value = [given.get(key) for key in (shown if given.keys() <= set(shown) else quantiles)]
    if not pd.api.types.is_list_like(value, allow_sets=False):
        return [_own_cell(label, value, digits)] * len(quantiles)
    if len(values := list(value)) == len(shown):
        each = zip(values, shown.items(), strict=True)
        return [c for own, model in each for c in own_cells(label, own, dict([model]), digits)]
    if len(values) != len(quantiles):
        raise ValueError(
            f"rows gives {label!r} {len(values)} values. Give a single value, one for each model "
            f"({len(shown)}), or one for each column ({len(quantiles)})."
        )
    return [_own_cell(label, own, digits) for own in values]


def _own_cell(label: str, value: Any, digits: int | None) -> str:
    if not pd.api.types.is_scalar(value):
        raise ValueError(f"rows gives {label!r} a {type(value).__name__}, not a number or text.")
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, float | np.floating) and not math.isnan(value):
        size = abs(float(value))
        return _formatter([size] if 0 < size < 1 else [], digits)(float(value))
    return "" if pd.isna(value) else " ".join(str(value).split())
