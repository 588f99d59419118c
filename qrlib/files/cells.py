"""Give each column of text cells its type: numbers, truth values, dates or text."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qrlib.design.columns import EXACT_INTEGERS
from qrlib.files.options import Options
from qrlib.messages import warn

PADDING = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"
MISSING = ("", ".", "..", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
STATA_MISSING = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")
SPACES = " '\u2019\u00a0\u2009\u202f"  # thousands separators under either decimal mark
OTHER_MARK = {".": ",", ",": "."}
ISO_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
DURATION = r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?|PT\d+H\d+M[\d.]+S"  # the last in an .ods


def convert(
    columns: dict[str, Any], lines: np.ndarray, options: Options, sep: str | None
) -> pd.DataFrame:
    """A typed frame from Arrow columns of text, which are released one by one."""
    with ThreadPoolExecutor() as pool:
        typed = dict(pool.map(lambda n: (n, _plain_numbers(n, columns[n], options)), columns))
    marks = {}
    for name, cells in columns.items():
        if typed[name] is None or options.missing:
            columns[name] = cells = _blank_missing(name, cells, options)
            typed[name] = _plain_numbers(name, cells, options)
        if typed[name] is None:
            marks[name] = [] if name in options.text else _possible_marks(cells, options.decimal)
        else:
            marks[name] = ["."] if typed[name].type == "double" else []
    shown = {possible[0] for possible in marks.values() if len(possible) == 1}
    for name, possible in marks.items():
        cells, numbers = columns.pop(name), typed[name]
        if numbers is None and possible:
            if options.decimal is None:
                possible = [_settle_mark(name, cells, lines, possible, shown, sep)]
            numbers = _numbers(cells, possible[0])
        if numbers is None:
            typed[name] = cells.to_pandas() if name in options.text else _words(cells)
            continue
        if numbers.type == "double":
            _point_out_merged_ids(name, cells, numbers, possible[0])
        typed[name] = options.without_missing(to_series(numbers))
    return pd.DataFrame(typed, copy=False)


def to_series(numbers: Any) -> pd.Series:
    """Arrow's numbers. Whole ones with gaps become floats, unless that would merge long ids."""
    values = numbers.to_pandas()
    if numbers.type == "int64" and numbers.null_count and values.abs().max() >= EXACT_INTEGERS:
        return numbers.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return values


def as_text(values: Sequence[Any], mark: str = ".") -> Any:
    """An Arrow column of text from values of any types, with 7 for 7.0."""
    others = pa.array([None if isinstance(v, float) else str(v) for v in values], pa.string())
    if not others.null_count:
        return others
    numbers = np.array([v if isinstance(v, float) else 0.0 for v in values])
    whole = (np.trunc(numbers) == numbers) & (abs(numbers) < EXACT_INTEGERS)
    text = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast("string")
    if not whole.all():
        text = pc.if_else(whole, text, pa.array(numbers).cast("string"))
    return pc.coalesce(others, text if mark == "." else pc.replace_substring(text, ".", mark))


def _plain_numbers(name: str, cells: Any, options: Options) -> Any:
    """The column by a mere cast, if it starts with whole numbers or shows a decimal point."""
    head = cells[:200]
    if name in options.text or not _all(head, r"[-.\deE+]+"):
        return None
    whole = _all(head, r"-?\d+")
    if not whole and _possible_marks(head, options.decimal) != ["."]:
        return None
    for chunk in filter(len, cells.chunks):  # the cast would take 007 and 0x1F
        ends = np.frombuffer(chunk.buffers()[1], np.int32)[chunk.offset :][: len(chunk) + 1]
        text = np.frombuffer(chunk.buffers()[2], np.uint8)
        starts = ends[:-1][np.diff(ends) > 1]
        if (text[starts[text.take(starts) == ord("0")] + 1] != ord(".")).any():
            return None
    with suppress(ValueError):
        return cells.cast("int64" if whole else "float64")
    return None


def _matches(cells: Any, pattern: str) -> Any:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def _all(cells: Any, pattern: str) -> bool:
    return all(pc.all(_matches(part, pattern), min_count=0).as_py() for part in (cells[:50], cells))


def _first(cells: Any, pattern: str) -> int:
    """The position of the first cell that matches, or -1."""
    return int(pc.index(_matches(cells, pattern), True).as_py())


def _blank_missing(name: str, cells: Any, options: Options) -> Any:
    cells = pc.utf8_trim(cells, PADDING)
    if name in options.text:
        return pc.if_else(pc.equal(cells, ""), None, cells)
    absent = pc.is_in(cells, pa.array([*MISSING, *STATA_MISSING, *options.missing]))
    blanked = pc.if_else(absent, None, cells) if pc.any(absent).as_py() else cells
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


def _settle_mark(
    name: str, cells: Any, lines: np.ndarray, possible: list[str], shown: set[str], sep: str | None
) -> str:
    """Choose for a column such as 1.234, 5.678 by what the file's other columns have shown."""
    at = _first(cells, ".*[.,].*" if len(possible) == 2 else f".*[{OTHER_MARK[possible[0]]}].*")
    # Among 1,5 and 2,25 a cell 3.125 may be a slip, unless one like 1.234,5 shows the habit.
    if at < 0 or (len(possible) == 1 and _first(cells, ".*[.,].*[.,].*") >= 0):
        return possible[0]
    value = cells[at].as_py()
    problem = (
        f"{value!r} in column {name!r}, line {lines[at]}, could have a decimal mark or a thousands "
        'separator. Pass decimal="." or decimal=",".'
    )
    if len(possible) == 2 and "." in value and sep != ";" and "," not in shown:
        padded = _first(cells, r"-?\d+") >= 0 and _first(cells, r".*\...0") >= 0  # 850 and 1.200
        if padded or not (shown or sep in (",", None)):
            warn(f"{problem} It was read as a decimal mark.")
        return "."
    if len(possible) == 2 and len(shown) == 1 and not ("." in value and sep in (",", None)):
        return next(iter(shown))
    raise ValueError(problem)


def _numbers(cells: Any, mark: str) -> Any:
    bare = pc.replace_substring_regex(cells, rf"^\+|[{OTHER_MARK[mark]}{SPACES}]", "")
    bare = pc.replace_substring(pc.replace_substring(bare, mark, "."), "\u2212", "-")
    with suppress(ValueError):  # an id too long for any integer type
        return bare.cast("int64" if _all(bare, r"-?\d+") else "float64")
    return None


def _point_out_merged_ids(name: str, cells: Any, numbers: Any, mark: str) -> None:
    """Classes 1.1 and 1.10, or plots 1E2 and 10E1, are different ids but equal numbers."""
    if 2 * len(numbers[:10_000].unique()) > len(numbers[:10_000]):
        return
    text = cells.unique().drop_null()
    pairs = pd.DataFrame({"text": text.to_pandas(), "value": _numbers(text, mark)})
    pairs = pairs[pairs["text"].str.contains("[.,eE]") & (pairs["value"] != 0)]
    merged = pairs[pairs.duplicated("value", keep=False)].sort_values("value")["text"].tolist()
    if merged:
        warn(
            f"{merged[0]!r} and {merged[1]!r} in column {name!r} were read as the same number. "
            f"If they are different ids, pass text=[{name!r}]."
        )


def _words(cells: Any) -> pd.Series:
    if _all(cells, "(?i:true|false)"):
        truth = pc.equal(pc.utf8_lower(cells), "true").to_pandas()
        return truth.astype("boolean") if cells.null_count else truth
    text = cells.to_pandas()
    if _all(cells, ISO_DATE):
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if dates.count() == text.count():
            return dates
    if _all(cells, DURATION) and _first(cells, ".*day.*|PT.*") >= 0:
        return pd.to_timedelta(text)
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return text
    return text.str.normalize("NFC")  # macOS and Windows spell an accent with different code points
