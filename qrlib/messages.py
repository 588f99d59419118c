"""The one type of warning, how it is given, and how errors and warnings name things."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

SHOWN = 5  # items in a message before the rest are counted
SMALL_SAMPLE = "Use bootstrap(small_sample=True)."  # the commonest remedy


class Diagnostic(NamedTuple):
    """A reason to distrust some cells of an answer. With no cell flagged there is nothing to say.

    A rule knows no labels, so it writes WHERE in its cause. `located` then names the cells.
    """

    cells: np.ndarray  # flags that broadcast to quantiles x terms
    cause: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".rstrip()


def warn(*messages: str | Diagnostic) -> None:
    """Warn, pointing at the first line outside the library. One call says each thing once."""
    frame, level = sys._getframe(), 2
    while frame.f_back and frame.f_back.f_globals.get("__name__", "").split(".")[0] == "qrlib":
        frame, level = frame.f_back, level + 1
    # This is the user's call. What it has said is kept in its frame, and so ends with it.
    said = frame.f_locals.setdefault("<warned>", set())
    for text in map(str, messages):
        if text not in said:
            said.add(text)
            warnings.warn(text, UserWarning, stacklevel=level)


def located(
    diagnostics: Iterable[Diagnostic], terms: Sequence[str], quantiles: Sequence[Any]
) -> list[Diagnostic]:
    """Those that flag a cell, with WHERE spelt out, as in "'x' at quantile 0.1"."""
    found = []
    for cells, cause, remedy in diagnostics:
        if cells.any():
            flags = np.broadcast_to(cells, (len(quantiles), len(terms)))
            where = _name_cells(flags, terms, quantiles)
            found.append(Diagnostic(flags, cause.replace("WHERE", where, 1), remedy))
    return found


def _name_cells(flags: np.ndarray, terms: Sequence[str], quantiles: Sequence[Any]) -> str:
    """Terms that share their quantiles are named together."""
    groups: dict[bytes, list[str]] = {}
    for j in np.flatnonzero(flags.any(axis=0)).tolist():
        groups.setdefault(flags[:, j].tobytes(), []).append(f"'{terms[j]}'")
    labels = np.array([" less ".join(f"{tau:g}" for tau in np.ravel(own)) for own in quantiles])
    places = [
        f"{first_few(own)} at quantile {first_few(labels[np.frombuffer(at, bool)].tolist())}"
        for at, own in groups.items()
    ]
    return first_few(places, 5, "; ")


def span(values: np.ndarray, cells: np.ndarray, form: str = ".3g") -> str:
    """The flagged values' range, as "4.9" or "2.2 to 4.9"."""
    if not cells.any():
        return ""
    flagged = np.broadcast_to(values, cells.shape)[cells]
    return " to ".join(dict.fromkeys(format(end, form) for end in (flagged.min(), flagged.max())))


def first_few(phrases: Sequence[str], limit: int = SHOWN, separator: str = ", ") -> str:
    """Join the first phrases, and count the rest."""
    more = f" and {len(phrases) - limit:,} more" if len(phrases) > limit else ""
    return separator.join(phrases[:limit]) + more


def listing(values: Iterable[Any], limit: int = SHOWN) -> str:
    """The first few values, with text in quotes."""
    items = (value.item() if isinstance(value, np.generic) else value for value in values)
    return first_few([repr(item) if isinstance(item, str) else str(item) for item in items], limit)
