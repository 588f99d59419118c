"""The order in time of the rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.messages import listing

ORDERED = ("date", "datetime", "period", "timedelta", "time", "interval", "integer")
CENTURY_GAP = 50  # two-digit numbers this far apart may be the years 99 and 00


def code_periods(name: str, given: pd.Series, index: pd.Index) -> np.ndarray:
    """Codes 0, 1, ... for the periods that occur, in the order of time."""
    if (lacking := columns.missing(given)).any():
        raise ValueError(
            f"The time column {name!r} is missing in {columns.rows(lacking, index)}. "
            "Fill in or remove such rows."
        )
    values = columns.plain(given)
    if isinstance(values, pd.Categorical):
        if values.ordered:
            return values.codes.astype(np.int64)
        values = columns.plain(pd.Series(np.asarray(values), name=name))
    if columns.is_numeric(values):
        columns.require_finite(f"The time column {name!r}", values, index)
    codes, labels = columns.encode(values)
    if values.dtype.kind != "O" or pd.api.types.infer_dtype(labels) in ORDERED:
        return codes
    keys = order_of_text([str(label).strip() for label in labels])
    if keys is None:
        raise ValueError(
            f"The time column {name!r} holds text whose order in time is not certain, such as "
            f"{listing(labels, 3)}. Convert it to numbers, to dates with pandas.to_datetime, or "
            "to an ordered categorical."
        )
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()[codes]


def order_of_text(labels: list[str]) -> Any:
    """Sort keys for numerals, for "wave 3", and for dates that start with the year; else None."""
    numbers = [re.findall(r"\d+", label) for label in labels]
    short = sorted(int(own[0]) for own in numbers if list(map(len, own)) == [2])
    if len(short) == len(labels) and np.diff(short).max(initial=0) > CENTURY_GAP:
        return None
    if all(re.fullmatch(r"[-+]?\d+(\.\d+)?", label) for label in labels):
        # 2020.1 to 2020.12 may be months
        decimals = {len(own[1]) for own in numbers if len(own) > 1}
        return np.array(labels, dtype=float) if len(decimals) < 2 else None
    pattern, *others = {re.sub(r"\d+", "0", label) for label in labels}
    counted = pattern.count("0") == 1 and "-0" not in pattern  # "t-2" may come before "t-1"
    dated = all(own and len(own[0]) == 4 for own in numbers)
    return np.array(numbers, dtype=float) if not others and (counted or dated) else None
