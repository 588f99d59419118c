"""The rows of a workbook's chosen sheet, with its merged cells."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qrlib.files import workbooks
from qrlib.files.cells import as_text
from qrlib.files.grid import to_frame
from qrlib.files.header import HEAD_ROWS, Row
from qrlib.files.limits import reader_of
from qrlib.files.options import Options

NEAR = 256  # empty columns up to here are kept, so that column C is unnamed_3 if it has no name


def read(file: Path, options: Options) -> pd.DataFrame:
    rows = _chosen_rows(file, options)
    lines = np.array(list(rows)) + 1
    columns = [
        pa.chunked_array([as_text(values, options.decimal or ".")])
        for j, values in enumerate(zip(*rows.values(), strict=True))
        if j < NEAR or values.count("") < len(values)
    ]
    del rows

    def one_by_one() -> Iterator[Row]:
        for start in range(0, len(lines), HEAD_ROWS):
            piece = slice(start, start + HEAD_ROWS)
            texts = (column[piece].to_numpy() for column in columns)
            for line, *cells in zip(lines[piece].tolist(), *texts, strict=True):
                if any(map(str.strip, cells)):
                    yield line, cells

    def at_once(line: int, _: int) -> tuple[Any, list[Any]]:
        start = int(np.searchsorted(lines, line))
        return lines[start:], [column[start:] for column in columns]

    return to_frame(one_by_one(), options, None, at_once)


def _chosen_rows(file: Path, options: Options) -> dict[int, list[Any]]:
    """The rows that hold a value, by their position in the first sheet that is not a cover."""
    with reader_of("Excel"):
        sheets = workbooks.sheets(file)
    filled = [name for name in options.among(list(sheets)) if sheets[name].stored]
    if not filled:
        return {}
    for name in [*(name for name in filled if sheets[name].stored > 1), filled[0]]:
        sheets[name].require_room(f"Sheet {name!r}")
        with reader_of("Excel"):
            cells = sheets[name].load()
        if min(cells.height, cells.width) > 1:
            break
    options.point_out_choice(name, filled)
    if not cells.height:
        return {}
    margin, blank = [""] * cells.start[1], [""] * cells.width
    rows = {i: margin + row for i, row in enumerate(cells.iter_rows()) if row != blank}
    _merge(rows, sheets[name].merged or cells.merged_cell_ranges or [])
    return rows


def _merge(rows: dict[int, list[Any]], merged: Iterable[workbooks.Merge]) -> None:
    """Give a merged cell's value to each record that it spans.

    A row is a record only if it shows a value of its own: otherwise the record above is just tall.
    """
    positions, covered = list(rows), []
    for (top, left), (bottom, right) in merged:
        for i in positions[bisect_left(positions, top) : bisect_right(positions, bottom)]:
            hidden = slice(left + (i == top), right + 1)
            rows[i][hidden] = [""] * len(rows[i][hidden])
            if top in rows and left < len(rows[top]):
                covered.append((i, slice(left, right + 1), rows[top][left]))
    own = {i: sum(bool(str(value).strip()) for value in rows[i]) for i, _, _ in covered}
    spans = Counter(i for i, _, _ in covered)
    for i, span, value in covered:
        is_alone = own[i] == spans[i] == 1 and rows[i][span.start] != ""
        is_heading = is_alone or isinstance(value, str)  # a heading is not copied across columns
        count = 1 if is_heading else len(rows[i][span])
        rows[i][span.start : span.start + count] = [value] * count
    for i in [i for i, count in own.items() if not count]:
        del rows[i]
