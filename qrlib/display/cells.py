"""A table's cells: estimates with their errors, and the values of a user's own rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qrlib.display.grid import MARK, Row
from qrlib.messages import listing
from qrlib.questions.labels import SAME_QUANTILE

STAR_LEVELS = (0.1, 0.05, 0.01)


def same_quantile(item: Any, tau: float) -> bool:
    return isinstance(item, Real) and abs(tau - float(item)) <= SAME_QUANTILE


def _formatter(sizes: Sequence[float], digits: int | None) -> Callable[[float], str]:
    """Write numbers with `digits` decimals, or with enough for two digits of the smallest size."""
    needed = 2 - math.floor(math.log10(min(sizes, default=1.0)))
    places = (max(3, needed - 1) if needed > 0 else 0) if digits is None else digits

    def number(value: float) -> str:
        if math.isnan(value):
            return "n/a"
        if math.isinf(value):
            return str(value)
        if digits is None and value and (places > 7 or abs(value) >= 1e10):
            return f"{value:.3e}"
        return f"{value:z.{min(places, 7) if digits is None else places}f}"

    return number


def estimate_cells(
    rows: list[Any], digits: int | None, below: str, stars: bool
) -> list[tuple[str, ...]]:
    """One term's estimates, and what stands under them, from its row of `tidy` in each column."""
    present = [row for row in rows if row is not None]
    sizes = [row.std_error for row in present if 0 < row.std_error < math.inf]
    sizes = sizes or [abs(row.estimate) for row in present if 0 < abs(row.estimate) < math.inf]
    number = _formatter(sizes, digits)

    def top(row: Any) -> str:
        is_tested = stars and 0 < row.std_error < math.inf
        text = number(row.estimate) + "*" * sum(is_tested and row.p_value <= p for p in STAR_LEVELS)
        return f"{text} {MARK}{row.marks}" if row.marks else text

    def under(row: Any) -> str:
        if below == "std_error":
            return f"({number(row.std_error)})"
        return f"[{number(row.conf_low)}, {number(row.conf_high)}]"

    return [tuple("" if row is None else cell(row) for row in rows) for cell in (top, under)]


def own_row(label: str, value: Any, shown: Mapping[str, list[float]], digits: int | None) -> Row:
    """A row that the user adds. `shown` has each model's quantiles."""
    return label, tuple(_own_cell(label, own, digits) for own in _by_column(label, value, shown))


def _by_column(label: str, value: Any, shown: Mapping[str, list[float]]) -> list[Any]:
    """A user's row as a value for each column. A model's entry may itself be a list or a dict."""
    taus = [tau for own in shown.values() for tau in own]
    if isinstance(value, pd.Series) and value.index.dtype.kind == "i":
        value = list(value)
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        given = dict(value.items())
        if all(isinstance(key, float) and 0 < key < 1 for key in given):
            return [next((given[k] for k in given if same_quantile(k, t)), None) for t in taus]
        if not set(given) <= set(shown):
            raise ValueError(
                f"rows gives {label!r} for {listing(given)}, which are neither the models' names "
                "nor quantiles."
            )
        value = [given.get(name) for name in shown]
    if not pd.api.types.is_list_like(value):
        return [value] * len(taus)
    if len(values := list(value)) == len(shown):
        each = zip(values, shown.items(), strict=True)
        return [cell for own, model in each for cell in _by_column(label, own, dict([model]))]
    if len(values) != len(taus):
        raise ValueError(
            f"rows gives {label!r} {len(values)} values. Give a single value, one for each model "
            f"({len(shown)}), or one for each column ({len(taus)})."
        )
    return values


def _own_cell(label: str, value: Any, digits: int | None) -> str:
    if not pd.api.types.is_scalar(value):
        raise ValueError(f"rows gives {label!r} a {type(value).__name__}, not a number or text.")
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, float | np.floating) and not math.isnan(value):
        size = abs(float(value))
        return _formatter([size] if 0 < size < 1 else [], digits)(float(value))
    return "" if pd.isna(value) else " ".join(str(value).split())
