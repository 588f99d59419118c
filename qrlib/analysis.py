"""The steps of notebooks/analyze.ipynb that take more than one call."""

import ast
import inspect
import json
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from qrlib.display.layout import TableOptions
from qrlib.display.names import Names
from qrlib.display.tables import spreadsheet_text, write_for_spreadsheet
from qrlib.files import read_table
from qrlib.files.labelled import VARIABLE_LABELS
from qrlib.messages import warn
from qrlib.results.bootstrap import Bootstrap
from qrlib.results.fit import Fit

Result = TypeVar("Result")
BAND_COLUMNS = ["quantile", "term", "estimate", "conf_low", "conf_high"]


def as_name(value: Any) -> str | None:
    """A column or file name from papermill, which turns ``-p cluster 2020`` into a number."""
    return None if value is None or value == "" else str(value)


def as_clusters(value: Any, columns: Sequence[Any]) -> str | list[str] | None:
    """One way of clustering, as "firm" or "state:year", or two from a list or from "firm,year"."""
    if isinstance(value, str) and "," in value and value not in columns:
        value = [name.strip(" '\"") for name in value.strip("[]").split(",")]
    return list(map(str, value)) if isinstance(value, list | tuple) else as_name(value)


def as_quantiles(value: Any, name: str = "quantiles") -> list[Any]:
    """Quantiles from a number, a list, or text such as "0.25, 0.5" or "[0.25, 0.5]"."""
    if isinstance(value, str):
        value = re.split(r"\s*[,;]\s*|\s+", value.strip("[]() ,"))
    items = list(value) if pd.api.types.is_list_like(value) else [value]
    try:
        return [float(item) if isinstance(item, str) else item for item in items]
    except ValueError:
        raise ValueError(f'{name} must be numbers, as in "0.05,0.1", not {items}.') from None


def as_stars(value: Any) -> Sequence[float]:
    """The stars' levels from True, None, or numbers given as the quantiles are."""
    given = as_quantiles(value, "stars") if isinstance(value, str) else value
    return TableOptions(stars=given).star_levels()


def as_labels(value: Any, data: pd.DataFrame, fit: Fit) -> dict[Any, str]:
    """The data file's own labels for the model's variables, and over them a dict or its text."""
    labels, given = {}, _literal(value)
    Names([fit._info], given)  # a mistake shows now, before the bootstrap
    for name, label in json.loads(data.attrs.get(VARIABLE_LABELS, "{}")).items():
        with suppress(ValueError):  # the model lacks this variable
            Names([fit._info], {name: label})
            labels[name] = label
    return labels | (given or {})


def as_terms(value: Any, fitted: Sequence[str]) -> list[str]:
    """Terms from a list or comma-separated text; by default, all but the intercept."""
    if not value:
        return [term for term in fitted if term != "Intercept"] or list(fitted)
    if isinstance(value, str):
        value = [value] if value in fitted else [term.strip() for term in value.split(",")]
    unknown = [term for term in value if term not in fitted]
    if unknown:
        raise ValueError(f"terms names {unknown}, but the fitted terms are {list(fitted)}.")
    return list(value)


def as_read_options(value: Any) -> dict[str, Any]:
    """Options for read_table from a dict, or from its text as ``-p`` passes it."""
    value, known = _literal(value), list(inspect.signature(read_table).parameters)[1:]
    if not isinstance(value, dict) or not set(value) <= set(known):
        raise ValueError(f"read_options must be a dict with keys among {known}, not {value!r}.")
    return value


def print_warnings() -> None:
    """Show each warning among the notebook's results, without the kernel's file name."""
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")


def process_tests(boot: Bootstrap, terms: Sequence[str], alpha: float) -> pd.DataFrame:
    """For each term, test that it is zero at every quantile, and that it is the same at all."""
    rows = []
    for term in terms:
        picks = (boot.params.index == term).astype(float)[None]
        tests = {"zero at every quantile": partial(boot.test, picks, alpha=alpha)}
        if boot.params.shape[1] > 1:
            tests["same at every quantile"] = partial(boot.test_constant, [term], alpha=alpha)
        for name, test in tests.items():
            if (result := _attempt(f"The test that {term!r} is {name}", test)) is not None:
                numbers = result.statistic, result.critical_value, result.pvalue
                rows.append((term, name, *numbers, result.reject, " ".join(result.warnings)))
    names = ["term", "hypothesis", "statistic", "critical_value", "p_value", "reject"]
    frame = pd.DataFrame(rows, columns=[*names, "warning"])
    return frame if any(frame["warning"]) else frame[names]


def term_bands(boot: Bootstrap, terms: Sequence[str], alpha: float) -> pd.DataFrame:
    """Each term's own uniform band."""
    attempts = [
        _attempt(f"The band for {term!r}", partial(boot.bands, [term], alpha=alpha))
        for term in terms
    ]
    bands = [band for band in attempts if band is not None]
    return pd.concat(bands, ignore_index=True) if bands else pd.DataFrame(columns=BAND_COLUMNS)


def with_warnings(frame: pd.DataFrame, boot: Bootstrap) -> pd.DataFrame:
    """The frame with a column `warning`, if any concerns one of its rows.

    A row without a quantile gets those of its term at every quantile.
    """
    if "warning" in frame:  # tests bring their own
        return frame
    cells = boot.warnings
    if "quantile" in frame:
        texts = [cells.loc[cell] for cell in zip(frame["term"], frame["quantile"], strict=True)]
    else:
        lines = ("\n".join(cells.loc[term]).split("\n") for term in frame["term"])
        texts = ["\n".join(filter(None, dict.fromkeys(own))) for own in lines]
    return frame.assign(warning=[t.replace("\n", " ") for t in texts]) if any(texts) else frame


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame with a `term` column, so that a spreadsheet shows the terms as text."""
    safe = frame.assign(term=frame["term"].map(spreadsheet_text))
    write_for_spreadsheet(safe.to_csv(index=False), path)


def _literal(value: Any) -> Any:
    """What a text such as "{'a': 1}" spells. Anything else stays as it is."""
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(value)
    return value


def _attempt(what: str, step: Callable[[], Result]) -> Result | None:
    """Run a step, or warn and skip it: a term with no variance must not stop the whole analysis."""
    try:
        return step()
    except ValueError as error:
        warn(f"{what} is left out. {error}")
        return None
