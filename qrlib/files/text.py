"""Decode a delimited text file and split it into rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qrlib.files import limits
from qrlib.files.grid import to_frame
from qrlib.files.header import END_ROWS, HEAD_ROWS, Row, is_number
from qrlib.files.options import Options
from qrlib.messages import warn

MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
SEPARATORS = "\t;,|"  # in order of preference: a comma may also be a decimal mark
END = "\x03"  # added as a last line: if it turns up inside a cell, a quote never closed


def read(file: Path, options: Options) -> pd.DataFrame:
    if file.stat().st_size > limits.MAX_CELLS:
        _count_cells(file, options.sep)
    content = _as_utf8(file.read_bytes(), options.encoding).rstrip(b"\x1a\x00")
    if b"\x00" in content:
        raise ValueError("it holds NUL bytes, so it is damaged or is not a table of text.")
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", content[:200], re.IGNORECASE):
        raise ValueError("it is an HTML or XML page. Save the table as CSV or .xlsx.")
    declared = re.match(rb'"?sep=([ -~\t])"?(?=[\r\n])', content)
    if declared:
        content = content[declared.end() :]
    sep = options.sep or (declared[1].decode() if declared else _separator(content))
    return to_frame(_rows(content, sep), options, sep, partial(_regular_lines, content, sep))


def _count_cells(file: Path, sep: str | None) -> None:
    """Refuse too many cells, counting them by their separators before the file is held whole."""
    count = 0
    for block in limits.blocks(file.open("rb")):
        sep = sep or _separator(block.decode("ascii", "ignore").replace("\0", "").encode())
        ends = block.count(b"\n") or block.count(b"\r")
        count += len(block.split()) if sep == " " else ends + block.count(sep.encode())
        limits.require(cells=count)


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    name = marked or encoding or _unmarked_unicode(content[:2000])
    try:
        if name == "utf-8" and content.isascii():
            return content
        return content.decode(name).lstrip("\ufeff").encode()
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(name, "replace").count("\n") + 1
        if name != "utf-8" or encoding:
            raise ValueError(
                f"line {line} is not valid in its encoding, {name}. Save the file as UTF-8."
            ) from None
        before = re.split(rb"[\s,;|\"]", content[max(0, error.start - 20) : error.start])[-1]
        word = before + re.split(rb"[\s,;|\"]", content[error.start : error.start + 20])[0]
    western = content.decode("cp1252", "replace")
    cause = f"is not UTF-8. In the Western Windows code page, line {line} has "
    cause += repr(word.decode("cp1252", "replace"))
    # Western text has accents here and there; runs of them mean another script, or part UTF-8.
    if re.search(r"\ufffd|[^\x00-\x7f]{4}|[ÂÃ][^\x00-\x7f\xc0-\xff]", western):
        raise ValueError(
            f'it {cause}. Pass its encoding, as in encoding="cp1251", or save it as UTF-8.'
        )
    warn(
        f"The file {cause}, and it was read that way. If that is misspelt, pass its encoding, as "
        'in encoding="cp1250"; encoding="cp1252" confirms this reading.'
    )
    return western.encode()


def _unmarked_unicode(start: bytes) -> str:
    """UTF-16 without a mark shows in the zero byte beside each digit and separator."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _separator(content: bytes) -> str:
    """The candidate that gives the most rows the same number of cells, and more than one."""

    def split(sep: str) -> tuple[list[list[str]], int, float]:
        rows: list[list[str]] = []
        with suppress(ValueError):
            rows.extend(cells for _, cells in islice(_rows(content, sep), HEAD_ROWS))
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        return rows, width, count / len(rows) if width > 1 else 0

    if re.match(rb'"[^"]*"( "[^"]*")+[\r\n]', content):  # R's write.table
        return " "
    agreement = {sep: split(sep)[2] for sep in SEPARATORS}
    if any(agreement.values()):
        return max(agreement, key=agreement.__getitem__)
    # Spaces also part the words of one cell, so uneven rows need a row of names over numbers.
    rows, width, share = split(" ")
    is_table = any(
        max(width - 1, 2) <= len(names) <= width == len(row)
        and sum(map(is_number, names)) < sum(map(is_number, row))
        for names, row in pairwise(rows[:END_ROWS])
    )
    return " " if share == 1 or (share >= 0.5 and is_table) else ","


def _regular_lines(
    content: bytes, sep: str, first: int, width: int
) -> tuple[Any, list[Any]] | None:
    """The lines and columns from `first` on, if Arrow splits each line as `_rows` does."""
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

    end = len(content) - len(content[-99:]) + len(content[-99:].rstrip(b"\r\n"))
    types = dict.fromkeys(map(str, range(width)), pa.string())
    with suppress(ValueError):
        list(_rows(content[content.rfind(b"\n", 0, end) + 1 :], sep))  # Arrow closes a last quote
        columns = read_csv(
            pa.py_buffer(content)[:end],
            ReadOptions(skip_rows=first - 1, column_names=list(types)),
            ParseOptions(delimiter=sep, ignore_empty_lines=False),
            ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        ).columns
        quoted = columns if b'"' in content else []
        texts = (bytes(chunk.buffers()[2]) for column in quoted for chunk in column.chunks)
        odd = any(b"\n" in t or b"\r" in t or (b'"' in t and b' "' in t) for t in texts)
        if not odd and not (sep == " " and any(c.null_count for c in columns)):
            return first + np.arange(len(columns[0])), columns
    return None


def _rows(content: bytes, sep: str) -> Iterator[Row]:
    """Each row that is not blank, with the number of the line on which it starts."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=None)
    if sep == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(chain(lines, [END]), delimiter=sep, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):  # a cell of over 128 kB, which an open quote makes
        for cells in reader:
            if cells and cells[-1].endswith(END):
                if cells == [END]:
                    return
                break
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    raise ValueError(
        f"a quote opens on line {line} and does not close, or a cell there is over 128 kB. "
        "Close or remove the quote."
    )
