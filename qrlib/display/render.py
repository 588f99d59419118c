"""Rows of cells as lines of text and as HTML: the one renderer, for summaries and tables alike."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

MARK = "\N{DAGGER}"  # before the numbers of the warnings that concern a cell
# What hangs to the right of a centred number, so that the number itself stays under its heading.
HANGING = re.compile(rf"(?P<bracket>[)\]]?)(?P<stars>\**)(?: (?P<dagger>{MARK}[\d,]+))?$")


class Cell(NamedTuple):
    """Plain text, never markup. Lines of text use only the first two fields."""

    text: str
    align: str = "left"  # or "right" or "center"
    tag: str = "td"
    span: int | None = None  # the columns that a heading or a note covers
    style: str = ""


def text_lines(rows: Sequence[Sequence[Cell]]) -> list[str]:
    """A line for each row, with the columns two spaces apart."""
    columns = map(_padded, zip(*rows, strict=True))
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _padded(column: Sequence[Cell]) -> list[str]:
    """Cells of one width. In type of fixed width, centred numbers line up at their last digit."""
    hanging = [len(_hanging(cell)[0]) for cell in column]
    texts = [c.text + " " * (max(hanging) - own) for c, own in zip(column, hanging, strict=True)]
    pad = str.ljust if column[0].align == "left" else str.rjust
    return [pad(text, max(map(len, texts))) for text in texts]


def html_row(cells: Sequence[Cell]) -> str:
    return f"<tr>{''.join(map(_html_cell, cells))}</tr>"


def _html_cell(cell: Cell) -> str:
    code, style = escape(cell.text), f"text-align:{cell.align}{cell.style and ';'}{cell.style}"
    if cell.align == "center":  # as much room on the left as the marks take on the right
        stars, dagger = _hanging(cell).group("stars", "dagger")
        style += f";padding:2px 1ch 2px {1 + 0.75 * len(stars + (dagger or '')):g}ch"
        code = code.replace(f" {dagger}", f"<sup>{dagger}</sup>") if dagger else code
    span = f' colspan="{cell.span}"' if cell.span else ""
    return f'<{cell.tag}{span} style="{style}">{code}</{cell.tag}>'


def _hanging(cell: Cell) -> re.Match[str]:
    return next(HANGING.finditer(cell.text if cell.align == "center" else ""))
