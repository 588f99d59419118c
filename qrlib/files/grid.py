"""Find the table in rows of cells: below any title, above any footnote."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qrlib.files.cells import PADDING, convert
from qrlib.files.header import END_ROWS, HEAD_ROWS, Row, clean, filled, find_header, is_number
from qrlib.files.limits import require
from qrlib.files.options import Options
from qrlib.files.totals import point_out_totals
from qrlib.messages import listing, warn

CHUNK_ROWS = 2_000  # rows held as Python strings at a time
NOTE = r"(?i)[*#©†].*|(sources?|notes?)\b.*|.*:( .*)?"


def to_frame(
    rows: Iterator[Row],
    options: Options,
    sep: str | None,
    at_once: Callable[[int, int], tuple[Any, list[Any]] | None],
) -> pd.DataFrame:
    """The table in the non-blank rows of a text file or, with `sep` None, of a sheet.

    `at_once(line, width)` may give the lines and columns from there on, faster than `rows` does.
    """
    head = list(islice(rows, HEAD_ROWS + (options.header or 0)))
    if not head:
        raise ValueError("it is empty.")
    start = find_header(head, options, sep)
    line, header = head[start]
    below = head[start + 1 :]
    if not below:
        raise ValueError(f"there are no rows below the header on line {line}.")
    if has_row_names := _has_row_names(header, below, sep):
        header = ["", *header]
    names = [clean(name) for name in header]

    lines, cells = at_once(below[0][0], len(names)) or (np.empty(0), [])
    if cells and not _has_idle_row(cells, names):
        ends = zip(*(column[-END_ROWS:].fill_null("").to_pylist() for column in cells), strict=True)
        last = list(zip(lines[-END_ROWS:].tolist(), map(list, ends), strict=True))
        count = len(lines) - len(last) + len(list(_without_notes(iter(last), below, names)))
        lines, cells = lines[:count], [column[:count] for column in cells]
    else:
        body = _rectangular(_without_notes(chain(below, rows), below, names), names)
        lines, cells = _gather(body, len(names))
    columns = {}
    for j, name in enumerate(names):
        if name in columns:
            raise ValueError(f"two columns are named {name!r} on line {line}. Rename one.")
        if name or any(clean(cell.as_py() or "") for cell in cells[j].unique()):
            columns[name or f"unnamed_{j + 1}"] = cells[j]
    del cells
    frame = convert(columns, lines, options, sep)
    point_out_totals(frame, lines)
    if has_row_names:
        frame = frame.set_index(frame.columns[0]).rename_axis("row")
    return frame


def _gather(body: Iterator[Row], width: int) -> tuple[Any, list[Any]]:
    lines: list[int] = []
    chunks: list[list[Any]] = [[] for _ in range(width)]
    while batch := list(islice(body, CHUNK_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        require(cells=len(lines) * width)
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
    return np.array(lines), [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _has_idle_row(cells: list[Any], names: list[str]) -> bool:
    """Whether some row may be blank or repeat the header."""
    idle = np.ones(len(cells[0]), bool)
    for column, name in zip(cells, names, strict=True):
        if idle.any():
            idle &= pc.is_in(pc.utf8_trim(column, PADDING), pa.array([name, "", None])).to_numpy()
    return bool(idle.any())


def _has_row_names(header: list[str], below: list[Row], sep: str | None) -> bool:
    """R's write.table starts each row with a name of its own, and gives that column no heading."""
    first = [cells[0] for _, cells in below]
    numbered = first == [str(i + 1) for i in range(len(first))]
    return (
        all(len(cells) == len(header) + 1 for _, cells in below)
        and any(cells[-1].strip() for _, cells in below)
        and (numbered or (sep != "," and len(set(first)) == len(first) > 1))  # not a decimal comma
    )


def _without_notes(rows: Iterator[Row], first: list[Row], names: list[str]) -> Iterator[Row]:
    """Leave out last lines that are notes, with a warning."""
    last: deque[Row] = deque()
    for row in rows:
        last.append(row)
        if len(last) > END_ROWS:
            yield last.popleft()
    edge = max(_named(names), _named(first[0][1]))

    def is_clear_note(cells: list[str]) -> bool:
        """A cell beside the table, or a remark that the separator has split."""
        is_beside = len(filled(cells)) == 1 and not filled(cells[:edge])
        return is_beside or (len(cells) != len(names) and bool(re.fullmatch(NOTE, clean(cells[0]))))

    notes: list[Row] = []
    while len(last) > 1 and len(filled(names)) > 1:
        if not (_is_lone_text(last[-1][1]) or is_clear_note(last[-1][1])):
            break
        notes.insert(0, last.pop())
    while notes and not (is_clear_note(notes[0][1]) or _is_note(notes[0][1], first[0][1])):
        last.append(notes.pop(0))  # a row with only its label
    if notes:
        text = listing([" ".join(filled(cells)) for _, cells in notes], 2)
        warn(f"Left out the note below the table, from line {notes[0][0]}: {text}.")
    yield from last


def _is_lone_text(cells: list[str]) -> bool:
    texts = filled(cells)
    return len(texts) == 1 and not is_number(texts[0]) and texts[0] not in (".", "NA")


def _named(names: list[str]) -> int:
    return max((j + 1 for j, name in enumerate(names) if name), default=0)


def _is_note(cells: list[str], first: list[str]) -> bool:
    text = filled(cells)[0]
    if len(cells) == 1 or re.fullmatch(NOTE, text):
        return True
    above = next((clean(a) for a, b in zip(first, cells, strict=False) if clean(b)), "")
    return is_number(above) or text.count(" ") > above.count(" ") + 1


def _rectangular(rows: Iterator[Row], names: list[str]) -> Iterator[Row]:
    width, named = len(names), _named(names)
    for line, cells in rows:
        if len(cells) != width:
            if len(cells) < named or filled(cells[width:]):
                raise ValueError(
                    f"line {line} has {len(cells)} cells but the header ({listing(names, 3)}) has "
                    f"{width}. Look for a missing cell or an unquoted separator; if the header or "
                    "separator was misjudged, pass header= or sep=."
                )
            cells = (cells + [""] * width)[:width]
        if cells[0] == names[0] and [clean(cell) for cell in cells] == names:
            warn(f"Left out line {line}, which repeats the header.")
        else:
            yield line, cells
