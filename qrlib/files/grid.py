"""Find the table in rows of cells: below any title, above any footnote."""

import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design.columns import NUMBER_LIKE
from qrlib.files.cells import PADDING, convert
from qrlib.files.options import Options, require_cells
from qrlib.messages import listing, warn

Row = tuple[int, list[str]]  # a line's number and its cells
HEAD_ROWS = 200  # rows examined to find the separator and the header
FOOT_ROWS = 10  # rows at the end that may be notes
CHUNK_ROWS = 2_000  # rows held as Python strings at a time
TOTAL = r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average):?"


def to_frame(rows: Iterator[Row], options: Options, sep: str | None) -> pd.DataFrame:
    """The table in the non-blank rows of a text file or, with `sep` None, of a sheet."""
    import pyarrow as pa

    head = list(islice(rows, HEAD_ROWS + (options.header or 0)))
    if not head:
        raise ValueError("it is empty.")
    start = _find_header(head, options.header)
    line, header = head[start]
    below = head[start + 1 :]
    if not below:
        raise ValueError(f"there are no rows below the header on line {line}.")
    if _has_row_names(header, below):
        header = ["", *header]
    names = [_clean(name) for name in header]

    body = _rectangular(_without_notes(chain(below, rows), below, names), names)
    lines: list[int] = []
    chunks: list[list[Any]] = [[] for _ in names]
    while batch := list(islice(body, CHUNK_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        require_cells(len(lines) * len(names))
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
    columns = {}
    for j, (name, chunk) in enumerate(zip(names, chunks, strict=True)):
        if name in columns:
            raise ValueError(f"two columns are named {name!r} on line {line}. Rename one.")
        if name or any(_clean(cell) for part in chunk for cell in part.unique().to_pylist()):
            columns[name or f"unnamed_{j + 1}"] = pa.chunked_array(chunk, pa.string())
    del chunks
    return convert(columns, np.array(lines), options, sep)


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", re.sub(r"\s*\n\s*", " ", cell.strip(PADDING)))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in map(_clean, cells) if cell]


def _is_number(cell: str) -> bool:
    return re.fullmatch(NUMBER_LIKE, cell) is not None


def _find_header(head: list[Row], given: int | None) -> int:
    """The position of the first row that is not a title or a comment."""
    if given is not None:
        for position, (line, _) in enumerate(head):
            if line == given:
                return position
        raise ValueError(f"header={given}, but that line is empty.")
    rows = [cells for _, cells in head]
    position = next((i for i in range(len(rows)) if not _is_title(rows[i], rows[i + 1 :])), 0)
    line, cells = head[position]
    if all(map(_is_number, _filled(cells))):
        raise ValueError(
            f"line {line} holds numbers ({listing(cells, 3)}) where the column names should be. "
            f"Add a header; or pass header={line} if these are the names."
        )
    return position


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    filled = _filled(cells)
    if not below or not filled:
        return not filled
    usual = Counter(len(_filled(row)) for row in below).most_common(1)[0][0]
    if len(filled) == 1 and usual > 1 and (usual > 2 or _clean(cells[0])):
        return True
    # Otherwise a title shows by a better header below it: a full row of words, over numbers.
    width = Counter(map(len, below)).most_common(1)[0][0]
    if len(cells) == width and len(filled) >= usual and not filled[0].startswith("#"):
        return False
    for i, row in enumerate(below[:FOOT_ROWS]):
        words = _filled(row)
        if len(words) >= usual:
            has_numbers = any(_is_number(cell) for later in below[i + 1 :] for cell in later)
            return has_numbers and not any(_is_number(w) or w in (".", "NA") for w in words)
    return False


def _has_row_names(header: list[str], below: list[Row]) -> bool:
    """R's write.table starts each row with a name of its own, and gives that column no heading."""
    return (
        all(len(cells) == len(header) + 1 for _, cells in below)
        and any(cells[-1].strip() for _, cells in below)
        and all(cells[0].isdigit() for _, cells in below)
        and all(int(below[i][1][0]) == i + 1 for i in range(len(below)))
    )


def _without_notes(rows: Iterator[Row], first: list[Row], names: list[str]) -> Iterator[Row]:
    """Leave out last lines that hold one piece of text, and point out a line of totals."""
    last: deque[Row] = deque()
    for row in rows:
        last.append(row)
        if len(last) > FOOT_ROWS:
            yield last.popleft()
    notes: list[Row] = []
    while len(last) > 1 and len(_filled(names)) > 1 and _is_note(last[-1][1], first[0][1]):
        notes.insert(0, last.pop())
    if notes:
        text = listing([_filled(cells)[0] for _, cells in notes], 2)
        warn(f"Left out the note below the table, from line {notes[0][0]}: {text}.")
    line, cells = last[-1]
    label = next(iter(_filled(cells)), "")
    if re.fullmatch(TOTAL, label) and sum(label in other for _, other in last) == 1:
        raise ValueError(
            f"the last row, line {line}, starts with {label!r}, so it seems to sum up the others "
            "and would be counted as an observation. Delete it, or rename it if it is one."
        )
    yield from last


def _is_note(cells: list[str], first: list[str]) -> bool:
    filled = _filled(cells)
    if len(filled) != 1 or _is_number(filled[0]) or filled[0] in (".", "NA"):
        return False
    if len(cells) == 1:
        return True
    above = next((_clean(a) for a, b in zip(first, cells, strict=False) if _clean(b)), "")
    return _is_number(above) or filled[0].count(" ") > above.count(" ") + 1


def _rectangular(rows: Iterator[Row], names: list[str]) -> Iterator[Row]:
    width = len(names)
    named = max(j for j, name in enumerate(names) if name) + 1
    for line, cells in rows:
        if len(cells) != width:
            if len(cells) < named or _filled(cells[width:]):
                raise ValueError(
                    f"line {line} has {len(cells)} cells but the header ({listing(names, 3)}) has "
                    f"{width}. Look for a missing cell or an unquoted separator; if the header or "
                    "separator was misjudged, pass header= or sep=."
                )
            cells = (cells + [""] * width)[:width]
        if cells[0] == names[0] and [_clean(cell) for cell in cells] == names:
            warn(f"Left out line {line}, which repeats the header.")
        else:
            yield line, cells
