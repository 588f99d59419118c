"""How errors and warnings name things, and where a warning points."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

SHOWN = 5  # items in a message before the rest are counted


def warn(message: str) -> None:
    """Warn, pointing at the first line outside the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "qrlib":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def first_few(phrases: Sequence[str], limit: int = SHOWN, separator: str = ", ") -> str:
    """Join the first phrases, and count the rest."""
    more = f" and {len(phrases) - limit:,} more" if len(phrases) > limit else ""
    return separator.join(phrases[:limit]) + more


def listing(values: Iterable[Any], limit: int = SHOWN) -> str:
    """The first few values, with text in quotes."""
    items = (value.item() if isinstance(value, np.generic) else value for value in values)
    return first_few([repr(item) if isinstance(item, str) else str(item) for item in items], limit)
