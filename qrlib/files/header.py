"""Find the row of column names, below any title."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from qrlib.design.columns import NUMBER_LIKE
from qrlib.files.cells import ISO_DATE, MISSING, PADDING, STATA_MISSING
from qrlib.files.options import Options
from qrlib.messages import listing, warn

Row = tuple[int, list[str]]  # a line's number and its cells
HEAD_ROWS = 200  # rows examined to find the separator and the header
END_ROWS = 25  # rows at either end that may be titles or notes
YEAR = r"(1[89]|20)\d\d"
UNIT = r"(?i)[(\[].*|.*[%$€£°/].*|-+|h|hrs?|yrs?|min|sec|[kcm][gm]|usd|eur|gbp|dollars|euros"


def clean(cell: str) -> str:
    cell = cell.strip(PADDING)
    return unicodedata.normalize("NFC", re.sub(r"\s*\n\s*", " ", cell) if "\n" in cell else cell)


def filled(cells: list[str]) -> list[str]:
    return [cell for cell in map(clean, filter(None, cells)) if cell]


def is_number(cell: str) -> bool:
    return re.fullmatch(NUMBER_LIKE, cell) is not None


def find_header(head: list[Row], options: Options, sep: str | None) -> int:
    """The position of the first row that is not a title or a comment."""
    if options.header is not None:
        for position, (line, _) in enumerate(head):
            if line == options.header:
                return position
        raise ValueError(f"header={options.header}, but that line is empty. Lines count from 1.")
    counts = [len(filled(cells)) for _, cells in head]

    def is_lone(i: int) -> bool:
        """Whether a row has one cell above wider rows, as a title does."""
        usual = _usual(counts[i + 1 :])
        most = 1 if usual > 2 or (usual == 2 and clean(head[i][1][0])) else 0  # ",pay" is a header
        return counts[i] <= most

    position = next((i for i in range(len(head)) if not is_lone(i)), 0)
    position += _better_header(head[position:], counts[position:], options, sep)
    line, cells = head[position]
    if all(map(is_number, filled(cells))):
        raise ValueError(
            f"line {line} holds numbers ({listing(cells, 3)}) where the column names should be. "
            f"Add a header; or pass header={line} if these are the names."
        )
    return position


def _usual(counts: list[int]) -> int:
    return Counter(reversed(counts)).most_common(1)[0][0] if counts else 0


def _better_header(head: list[Row], counts: list[int], options: Options, sep: str | None) -> int:
    """The position of the header, where the first row may be a title of several cells.

    Each row above the data is a candidate if it has a word over every column of numbers. It wins if
    the row before it is shorter or a comment; between rows as full, it is a guess, with a warning.
    """
    absent = {*MISSING, *STATA_MISSING, *options.missing}
    width = _usual([len(cells) for _, cells in head[1:]])
    body = [cells for _, cells in head[1:] if len(cells) == width]
    usual = _usual(counts[1:])

    def mostly(pattern: str, cells: Iterable[str], least: int = 1) -> bool:
        sample = list(islice((cell for cell in map(clean, cells) if cell not in absent), 7))
        hits = sum(bool(re.fullmatch(pattern, cell)) for cell in sample)
        return hits >= max(len(sample) / 2, least)

    numeric = [j for j in range(width) if mostly(NUMBER_LIKE, (row[j] for row in body[::-1]))]
    best = 0
    for i, (line, cells) in enumerate(head[1:-1][:END_ROWS], start=1):
        names = [""] * (width - len(cells) == 1) + [clean(cell) for cell in cells]  # R's row names
        if len(names) < width or counts[i] < usual - (not names[0]):
            continue
        below = [row for _, row in head[i + 1 :] if len(row) == width]
        years = [
            name
            for j, name in enumerate(names[:width])
            if re.fullmatch(YEAR, name) and not mostly(YEAR, (row[j] for row in below), 2)
        ]
        if len(years) == 1 and counts[best] >= counts[i] - 1:
            years = []  # years head the World Bank's columns, but under a header 1987 is a value
        words = [name not in absent and (name in years or not is_number(name)) for name in names]
        if not any(words[j] for j in numeric) and len(cells) == width:
            break  # the data have begun
        if not all(word for word, name in zip(words, names, strict=True) if name):
            continue
        above, title = head[best]
        corner = bool(title[0]) and not names[0]  # which an index column leaves blank
        # One word under a header may be a stray answer, so a blank line alone does not decide.
        is_apart = line - above > 1 and (i - best > 1 or len(numeric) > 1)
        may_be_title = sep == " " or is_apart or _reads_as_title(filled(title))
        if len(title) != len(cells) or counts[best] < counts[i] + corner or title[0][:1] == "#":
            best = i
        elif may_be_title and _are_names(names, below):
            warn(f"Line {above} was taken for a title. If it holds the names, pass header={above}.")
            best = i
    return best


def _reads_as_title(cells: list[str]) -> bool:
    """Whether the cells hold one date or number, a phrase or a repeated word, unlike names."""
    figures = sum(bool(re.fullmatch(f"{NUMBER_LIKE}|{ISO_DATE}", cell)) for cell in cells)
    prose = cells[0].endswith(":") or (cells[0][0].isupper() and cells[-1][0].islower())
    return figures == 1 or prose or len(set(cells)) < len(cells)


def _are_names(names: list[str], below: list[list[str]]) -> bool:
    """Whether a row of words can be the header, and not a row of units or a first record."""
    recurs = any(a and a == clean(b) for row in below for a, b in zip(names, row, strict=False))
    odd = any(re.fullmatch(UNIT, name) or " " in name for name in names)
    return len(set(names)) == len(names) and not recurs and not odd
