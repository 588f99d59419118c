"""Give each column of text cells its type: numbers, truth values, dates or text."""

from typing import Any

import numpy as np
import pandas as pd

from qrlib.files.options import Options
from qrlib.messages import warn

PADDING = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"
MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
STATA_MISSING = r"\.[a-z]"
SPACES = " '\u2019\u00a0\u2009\u202f"  # thousands separators under either decimal mark
OTHER_MARK = {".": ",", ",": "."}
ISO_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
EXACT_INTEGERS = 2**53  # floats merge larger ones


def convert(
    columns: dict[str, Any], lines: np.ndarray, options: Options, sep: str | None
) -> pd.DataFrame:
    """A typed frame from Arrow columns of text, which are released one by one."""
    marks: dict[str, list[str]] = {}
    for name, cells in columns.items():
        columns[name] = cells = _blank_missing(name, cells, options)
        marks[name] = [] if name in options.text else _possible_marks(cells, options.decimal)
    shown = {possible[0] for possible in marks.values() if len(possible) == 1}
    typed = {}
    for name, possible in marks.items():
        cells = columns.pop(name)
        if len(possible) == 2:
            possible = [_settle_mark(name, cells, lines, shown, sep)]
        elif possible and options.decimal is None:
            _refuse_doubtful_grouping(name, cells, lines, possible[0])
        if possible:
            typed[name] = _numbers(name, cells, possible[0], options)
        else:
            typed[name] = cells.to_pandas() if name in options.text else _words(cells)
    return pd.DataFrame(typed, copy=False)


def _matches(cells: Any, pattern: str) -> Any:
    import pyarrow.compute as pc

    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def _all(cells: Any, pattern: str) -> bool:
    import pyarrow.compute as pc

    return all(pc.all(_matches(part, pattern), min_count=0).as_py() for part in (cells[:50], cells))


def _first(cells: Any, pattern: str) -> int:
    """The position of the first cell that matches, or -1."""
    import pyarrow.compute as pc

    return int(pc.index(_matches(cells, pattern), True).as_py())


def _blank_missing(name: str, cells: Any, options: Options) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pc.utf8_trim(cells, PADDING)
    if name in options.text:
        return pc.if_else(pc.equal(cells, ""), None, cells)
    absent = pc.is_in(cells, pa.array([*MISSING, *options.missing]))
    blanked = pc.if_else(pc.or_(absent, _matches(cells, STATA_MISSING)), None, cells)
    is_code = blanked.null_count < len(cells) and _all(blanked, "[A-Z]{2}")
    if is_code and "NA" not in options.missing and _first(cells, "NA") >= 0:
        warn(
            f"'NA' in column {name!r} was read as missing. If it is a code like the others there, "
            f"pass text=[{name!r}]."
        )
    return blanked


def _possible_marks(cells: Any, decimal: str | None) -> list[str]:
    """The decimal marks under which every cell is a number. Ids such as 007 are not numbers."""
    possible = []
    for mark in decimal or ".,":
        whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}([{OTHER_MARK[mark]}{SPACES}]\d{{3}})+"
        digits = rf"({whole})([{mark}]\d*)?|\d*[{mark}]\d+"
        if _all(cells, rf"[-+\x{{2212}}]?(({digits})([eE][-+]?\d+)?|(?i:inf|infinity))"):
            possible.append(mark)
    return possible


def _settle_mark(name: str, cells: Any, lines: np.ndarray, shown: set[str], sep: str | None) -> str:
    """Choose for a column such as 1.234, 5.678 by what the file's other columns have shown."""
    position = _first(cells, ".*[.,].*")
    if position < 0:
        return "."
    value = cells[position].as_py()
    point_is_usual = "." in value and sep in (",", None)
    if "." in value and sep != ";" and "," not in shown:
        return "."
    if len(shown) == 1 and not point_is_usual:
        return next(iter(shown))
    raise _ambiguous(name, value, lines[position])


def _refuse_doubtful_grouping(name: str, cells: Any, lines: np.ndarray, mark: str) -> None:
    """Among 1,5 and 2,25 a cell 3.125 may be a slip, unless one like 1.234,5 shows the habit."""
    position = _first(cells, f".*[{OTHER_MARK[mark]}].*")
    if position >= 0 and _first(cells, ".*[.,].*[.,].*") < 0:
        raise _ambiguous(name, cells[position].as_py(), lines[position])


def _ambiguous(name: str, value: str, line: int) -> ValueError:
    return ValueError(
        f"{value!r} in column {name!r}, line {line}, could have a decimal mark or a thousands "
        'separator. Pass decimal="." or decimal=",".'
    )


def _numbers(name: str, cells: Any, mark: str, options: Options) -> pd.Series:
    import pyarrow as pa
    import pyarrow.compute as pc

    bare = cells
    if not _all(cells, r"-?\d+" if mark == "," else r"[-.\de]+"):
        bare = pc.replace_substring_regex(cells, rf"^\+|[{OTHER_MARK[mark]}{SPACES}]", "")
        bare = pc.replace_substring(pc.replace_substring(bare, mark, "."), "\u2212", "-")
    if _all(bare, r"-?\d+"):
        try:
            whole = bare.cast(pa.int64())
        except pa.ArrowInvalid:  # an id too long for any integer type
            return cells.to_pandas()
        values = whole.to_pandas()
        if whole.null_count and values.abs().max() >= EXACT_INTEGERS:
            values = whole.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    else:
        values = bare.cast(pa.float64()).to_pandas()
        _point_out_merged_ids(name, cells, values)
    return values.mask(values.isin(options.missing_numbers)) if options.missing else values


def _point_out_merged_ids(name: str, cells: Any, values: pd.Series) -> None:
    """Classes 1.1 and 1.10, or plots 1E2 and 10E1, are different ids but equal numbers."""
    sample = values[:10_000]
    if 2 * sample.nunique() > len(sample) or len(cells.unique()) == values.nunique(dropna=False):
        return
    pairs = pd.DataFrame({"text": cells.to_pandas(), "value": values}).dropna().drop_duplicates()
    pairs = pairs[pairs["text"].str.contains("[.,eE]") & (pairs["value"] != 0)]
    merged = pairs[pairs.duplicated("value", keep=False)].sort_values("value")["text"].tolist()
    if merged:
        warn(
            f"{merged[0]!r} and {merged[1]!r} in column {name!r} were read as the same number. "
            f"If they are different ids, pass text=[{name!r}]."
        )


def _words(cells: Any) -> pd.Series:
    import pyarrow.compute as pc

    if _all(cells, "(?i:true|false)"):
        truth = pc.equal(pc.utf8_lower(cells), "true").to_pandas()
        return truth.astype("boolean") if cells.null_count else truth
    text = cells.to_pandas()
    if _all(cells, ISO_DATE):
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if dates.count() == text.count():
            return dates
    if _all(cells, "[[:ascii:]]*"):
        return text
    return text.str.normalize("NFC")  # macOS and Windows spell an accent with different code points
