"""Take the used columns out of a user's frame, and give them plain types."""

import difflib
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design.dialects import spelling
from qrlib.messages import listing

LABELLED = "labelled_codes"  # in a frame's attrs: the range of the codes that labels replaced
EXACT_INTEGERS = 2**53  # floats merge larger ones
NUMBER_LIKE = r"\s*[-+\u2212(]?[$€£]?\s*(\d[\d.,' \u00a0]*|[.,]\d+)([eE][-+]?\d+)?\s*[-%$€£)]?\s*"
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE_LIKE = (
    rf"(?i:(\d{{1,4}}[-/. ](\d\d?|[a-z]{{3,9}})[-/. ]\d{{1,4}}|\d\d?{MONTH}\d{{2,4}}"
    rf"|[a-z]+\.? \d\d?,? \d{{4}})([ T:]\d\d?:.*)?)|\d{{4}}[hqmw]\d\d?"  # the last is Stata's
)
# Text that is often meant as categories, but may be a quantity: 12 years, 2020Q1, Jan-20, 9:30
QUANTITY_LIKE = rf"(?i){NUMBER_LIKE}[a-z+]*|\d{{4}}[-/ ]?[-/qmw]\d\d?|({MONTH}|q\d)[- ]\d+|[\d:]+"
NO_ANSWER = (
    r"(?i)\s*([\W_]*|#.*|\.[a-z]|[(\[]\w\w?[)\]]|n\W?[ad]\W?|k\W? ?a\W?|nan|null|dk|missing.*"
    r"|unknown|refus.*|no (answer|data|response)|not (a|known|stated).*|do(n.?t| not) know)\s*"
)
MAX_NUMERAL_LEVELS = 20  # text with more distinct numbers than this is a measurement, not a code
FEW_LEVELS = 4  # up to this many numerals pass as categories without a warning
STRAY_SHARE = 0.02  # words this rare among numbers are typing errors, not a category such as "3+"


class Source:
    """Named columns of a pandas or polars frame, converted only when asked for.

    A named level of the index serves as a column too. It is not among `names`, which `y ~ .` uses.
    """

    def __init__(self, data: Any) -> None:
        self._polars = is_polars(data)
        if self._polars and hasattr(data, "collect"):
            data = data.collect()
        if not isinstance(data, pd.DataFrame) and not (self._polars and hasattr(data, "columns")):
            raise ValueError(
                f"data must be a pandas or polars DataFrame, not {type(data).__name__}. "
                "qrlib.read_table(path) reads a file."
            )
        self._data = data
        self._labels = {str(label): label for label in data.columns}
        self._counts = Counter(map(str, data.columns))
        self.names = tuple(self._labels)
        for name in self.names:  # inside a call, Python respells the micro sign and its like
            self._labels.setdefault(unicodedata.normalize("NFKC", name), self._labels[name])
        self.index = pd.RangeIndex(len(data)) if self._polars else data.index
        levels = [n for n in self.index.names if n is not None and str(n) not in self._labels]
        self._levels = {str(name): name for name in levels}
        self._counts.update(map(str, levels))
        self.labelled = {} if self._polars else data.attrs.get(LABELLED, {})

    def __contains__(self, name: str) -> bool:
        return name in self._labels or name in self._levels

    def column(self, name: str, role: str) -> pd.Series:
        if name not in self:
            raise ValueError(f"{role} names {name!r}, which is not a column.{self.hint(name)}")
        if self._counts[name] > 1:
            raise ValueError(f"The data have {self._counts[name]} columns named {name!r}.")
        if name in self._levels:
            return pd.Series(self.index.get_level_values(self._levels[name]), index=self.index)
        values = self._data[self._labels[name]]
        return from_polars(values) if self._polars else values

    def hint(self, name: str) -> str:
        if re.split(r"[.$]", name)[-1] in self and (advice := spelling(name)):
            return advice
        names = [*self.names, *self._levels]
        quoted = [n for n in names if not n.isidentifier() and n.strip().startswith(name)]
        folded = {n.casefold(): n for n in names}
        close = [folded[n] for n in difflib.get_close_matches(name.casefold(), folded, n=1)]
        for guess in quoted + close:
            ticks = "" if guess.isidentifier() else f" In a formula write `{guess}`."
            return f" Did you mean {guess!r}?{ticks}"
        return f" The columns are {listing(names, 12)}."


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def from_polars(values: Any) -> pd.Series:
    import polars as pl

    if values.dtype == pl.Categorical:  # unlike an Enum's, its levels have no order of their own
        return values.cast(pl.String).to_pandas().astype("category")
    if str(values.dtype).endswith("Int128"):  # which pyarrow lacks
        return pd.Series(values.to_list(), dtype=object, name=values.name)
    # As numpy's, integers with nulls would become floats, which merges long ids.
    return values.to_pandas(use_pyarrow_extension_array=values.dtype.is_integer())


def rows(mask: np.ndarray, index: pd.Index) -> str:
    """Name the rows where `mask` holds, by their index labels."""
    count = int(mask.sum())
    first = listing([index[int(mask.argmax())]])
    return f"row {first}" if count == 1 else f"{count:,} rows (the first is row {first})"


def missing(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series) and values.dtype.kind == "f":
        return np.isnan(values.to_numpy(na_value=np.nan))  # a nullable float can hold NaN too
    mask = np.asarray(pd.isna(values))
    return np.asarray(mask.any(axis=1)) if mask.ndim > 1 else mask


def plain(values: pd.Series) -> Any:
    """A column with no missing value as floats, integers, Booleans, dates, text or categories."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values.array.remove_unused_categories()
    if dtype.kind in "mM":
        return values.array
    kind = dtype.kind
    if kind not in "fiub":
        values = values.astype(object)
        kinds = {"floating": "f", "decimal": "f", "mixed-integer-float": "f", "boolean": "b"}
        inferred = pd.api.types.infer_dtype(values)
        kind = (kinds | {"integer": "i"}).get(inferred, "O")
        nested = inferred.startswith("mixed") and not all(map(pd.api.types.is_hashable, values))
        if nested or inferred == "complex":
            raise ValueError(f"Column {values.name!r} must hold one real number or label a row.")
    if kind in "iu" and len(values) and not -(2**63) <= values.min() <= values.max() < 2**63:
        return values.to_numpy()
    return values.to_numpy({"f": float, "i": np.int64, "u": np.int64, "b": bool}.get(kind, object))


def is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "fiub"


def refuse_numbers_as_text(name: str, values: Any, index: pd.Index) -> None:
    """Raise if a text column really holds numbers or dates, naming the cell that made it text."""
    if not (isinstance(values, np.ndarray) and values.dtype == object and values.ndim == 1):
        return
    codes, levels = pd.factorize(values)
    text = pd.Series([str(level) for level in levels], dtype=object)
    dates = text.str.fullmatch(DATE_LIKE).to_numpy(bool)
    if 2 * dates[codes].sum() > len(values):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {text[dates.argmax()]!r}. Convert them "
            f"to numbers, or write C({quote(name)}) for a dummy per date."
        )
    number_like = text.str.fullmatch(NUMBER_LIKE).to_numpy(bool)
    words = int((~number_like[codes]).sum())
    has_decimals = text[number_like].str.contains("[.,]").any()
    has_slips = 0 < words <= max(1, STRAY_SHARE * len(values))
    mostly_numbers = 2 * words < len(values) and (has_decimals or has_slips)
    # Numbers that are text only for a mark of missing values, a leading zero or a sign such as %
    only_marks = number_like.sum() > 1 and text[~number_like].str.fullmatch(NO_ANSWER).all()
    spoilt = only_marks and not text.str.fullmatch(r"-?(0|[1-9]\d*)").all()
    if not (mostly_numbers or spoilt) and number_like.sum() <= MAX_NUMERAL_LEVELS:
        return
    stray = ~number_like if words else pd.to_numeric(text, errors="coerce").isna().to_numpy()
    remedy = f"If it is meant as categories, write C({quote(name)})."
    if not stray.any():
        raise ValueError(
            f"Column {name!r} holds numbers stored as text, such as {text[0]!r}. "
            f"Convert it with pandas.to_numeric. {remedy}"
        )
    raise ValueError(
        f"Column {name!r} looks numeric but is text, because of {listing(text[stray], 3)} in "
        f"{rows(stray[codes], index)}. Correct the data, or mark such cells as missing "
        f"(read_table takes missing=[...]). {remedy}"
    )


def note_on_text(name: str, levels: pd.Index) -> str | None:
    """A warning, if a text column that enters as dummies looks like a quantity: "12 years"."""
    like = pd.Series(levels.map(str), dtype=object).str.fullmatch(QUANTITY_LIKE).to_numpy(bool)
    if like.sum() <= max(FEW_LEVELS, len(levels) / 2):
        return None
    return (
        f"Column {name!r} is text, with values such as {listing(levels[like.argsort()], 3)}, so it "
        f"enters as dummies. Convert it to numbers for a slope; C({quote(name)}) confirms dummies."
    )


def as_numbers(name: str, values: Any, index: pd.Index, role: str) -> np.ndarray:
    """The outcome or the weights, as new finite floats."""
    if isinstance(values, pd.Categorical) and values.categories.dtype.kind in "fiub":
        values = np.asarray(values)
    if not is_numeric(values):
        refuse_numbers_as_text(name, np.asarray(values), index)
        raise ValueError(
            f"The {role} {name!r} must be numeric, but holds values such as {str(values[0])!r}."
        )
    numbers = np.array(values, dtype=float)
    require_finite(f"The {role} {name!r}", numbers, index)
    return numbers


def require_finite(subject: str, values: np.ndarray, index: pd.Index) -> None:
    if np.isfinite(values).all():
        return
    if np.isinf(values).any():
        raise ValueError(
            f"{subject} is infinite in {rows(np.isinf(values), index)}. "
            "Correct or remove such rows."
        )
    raise ValueError(undefined(subject, np.isnan(values), index))


def undefined(subject: str, mask: np.ndarray, index: pd.Index) -> str:
    return (
        f"{subject} is undefined (NaN) in {rows(mask, index)}, where its columns are not missing. "
        "To drop such rows, compute it as a column of the data first."
    )


def encode(values: Any) -> tuple[np.ndarray, pd.Index]:
    """Codes 0, 1, ... and the sorted labels that they stand for."""
    codes, found = pd.factorize(values)
    labels = pd.Index(np.asarray(found) if isinstance(found, pd.Categorical) else found)
    try:
        order = labels.argsort()
    except TypeError:  # labels of several types: numbers first, then the rest as text
        keys = [(0, v, "") if isinstance(v, int | float) else (1, 0, str(v)) for v in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    return np.argsort(order)[codes], labels[order]


def distinct(values: Any) -> pd.Index:
    """The values that occur: sorted, or in the order of their categories."""
    if isinstance(values, pd.Categorical):
        return pd.Index(values.unique().sort_values())
    return encode(values)[1]


def encode_cells(parts: dict[str, Any], role: str, index: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Codes and labels for the combinations that occur of some named columns' values."""
    for name, values in parts.items():
        if is_numeric(values):
            require_finite(f"The {role} {name!r}", values, index)
    coded = [encode(values) for values in parts.values()]
    codes, labels = coded[0]
    if len(coded) == 1:
        return codes, labels.rename(next(iter(parts)))
    for more, labels in coded[1:]:
        _, first, codes = np.unique(codes * len(labels) + more, True, True)
    arrays = [labels[each[first]] for each, labels in coded]
    return codes, pd.MultiIndex.from_arrays(arrays, names=list(parts))


def quote(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
