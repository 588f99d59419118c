"""A laid-out table as text, LaTeX, HTML, Word and CSV."""

import csv
import html
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.display import latex
from qrlib.display.grid import MARK, NUMERIC, Grid, Row, decimal, room
from qrlib.turns import in_turns

PathLike = str | os.PathLike[str]

CELL = "text-align:center;padding:2px 6px;white-space:nowrap"
BOX = "display:inline-block;text-align"


@in_turns
@dataclass(frozen=True, repr=False)
class Table:
    """A formatted regression table. `to_latex`, `to_html` and `to_csv` also return their text."""

    _grid: Grid
    _note: str
    _caption: str

    def to_latex(
        self, path: PathLike | None = None, *, label: str | None = None, tabular: bool = False
    ) -> str:
        """A table environment for pdfLaTeX, after a comment line for each package that it needs.

        `label` is the key to refer to; a caption "Wage gaps" gives "tab:wage-gaps" by default.
        With `tabular`, only the tabular is written, for a table environment of your own.
        """
        if tabular and label:
            raise ValueError("label needs the table environment, which tabular=True leaves out.")
        grid = self._grid.typeset()
        if tabular:
            return _write(latex.bare_tabular(grid, self._note), path)
        return _write(latex.table(grid, self._note, self._caption, label), path)

    def to_html(self, path: PathLike | None = None) -> str:
        """A table element in ASCII, so that it reads the same in a page of any encoding."""
        grid = self._grid.typeset()
        rooms = [room([grid], j) for j in range(len(grid.head[1]))]

        def section(tag: str, rows: tuple[Row, ...], above: str = "") -> str:
            cell = "th" if tag == "thead" else "td"
            lines = [
                f'<tr><th style="text-align:left;font-weight:normal">{_html(label)}</th>'
                + "".join(
                    f'<{cell} style="{CELL}">'
                    + (_html(value) if cell == "th" else _aligned(value, rows is grid.body, *own))
                    + f"</{cell}>"
                    for value, own in zip(values, rooms, strict=True)
                )
                + "</tr>"
                for label, values in rows
            ]
            return "\n".join([f'<{tag} style="border-top:1px solid">{above}', *lines, f"</{tag}>"])

        names = "".join(
            f'<th colspan="{width}" style="text-align:center">{_html(name)}</th>'
            for name, width in grid.models
        )
        parts = [
            '<table class="tex2jax_ignore mathjax_ignore" style="border-collapse:collapse">',
            *([f"<caption>{_html(self._caption)}</caption>"] if self._caption else []),
            section("thead", (grid.head,), above=names and f"<tr><th></th>{names}</tr>"),
            section("tbody", grid.body),
            section("tbody", grid.foot),
            f'<tfoot style="border-top:1px solid"><tr><td colspan="{len(rooms) + 1}" '
            f'style="text-align:left;font-size:smaller;max-width:0">{_html(self._note)}</td></tr>',
            "</tfoot></table>",
        ]
        return _write("\n".join(parts) + "\n", path)

    def to_docx(self, path: PathLike) -> None:
        """Write a Word file, with the optional package maketables. A wide table comes in panels."""
        try:
            from maketables import MTable
        except ImportError as error:
            raise ImportError("A Word table needs maketables: pip install maketables.") from error
        panels = self._grid.typeset().panels()
        documents: list[Any] = []
        for panel in panels:
            written = MTable(
                _frame(panel),
                notes=self._note if panel is panels[-1] else "",
                caption=self._caption if self._caption and panel is panels[0] else None,
                rgroup_sep="t",
                rgroup_display=False,
            )
            style = {"notes_align": "left", "font_size_pt": 10, "first_col_width": "4.5cm"}
            documents.append(written.make("docx", docx_style=style))
        for later in documents[1:]:
            documents[0].add_paragraph()._element.addnext(later.tables[0]._element)
        documents[0].save(os.fspath(path))

    def to_csv(self, path: PathLike | None = None) -> str:
        """The table for a spreadsheet. For numbers at full precision, save `tidy()` instead."""
        # A spreadsheet would read (0.12) as a negative number, so errors get a labelled row.
        grid = self._grid
        rows = [*self._model_row(lambda name: re.sub(r"^\((\d+)\)$", r"\1", name)), grid.head]
        for (label, top), (_, under) in grid.pairs():
            kind = "standard error" if "".join(under).startswith("(") else "interval"
            rows += [(label, top), (f"{label} ({kind})", tuple(c.strip("()") for c in under))]
        blank = ("",) * len(grid.head[1])
        rows += [*grid.foot, *((text, blank) for text in (self._caption, self._note) if text)]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(
            [
                spreadsheet_text(label),
                *(c if NUMERIC.fullmatch(c) else spreadsheet_text(c) for c in cells),
            ]
            for label, cells in rows
        )
        return write_for_spreadsheet(stream.getvalue(), path)

    def __repr__(self) -> str:
        grid = self._grid
        head = [*self._model_row(str), grid.head]
        rows = [[label, *cells] for label, cells in (*head, *grid.body, *grid.foot)]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
        rule, top, end = "-" * len(lines[0]), len(head), len(head) + len(grid.body)
        parts = [self._caption, *lines[:top], rule, *lines[top:end], rule, *lines[end:], rule]
        return "\n".join(filter(None, [*parts, self._note]))

    def _model_row(self, write: Callable[[str], str]) -> list[Row]:
        """The model's name above each of its columns, where cells cannot be merged."""
        names = tuple(map(write, self._grid.column_models()))
        return [("Model", names)] if names else []

    def _repr_html_(self) -> str:
        return self.to_html()


def spreadsheet_text(name: str) -> str:
    """`name` with an apostrophe before it if a spreadsheet would run it as a formula."""
    name = re.sub(r"[\r\n\t]", " ", name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_for_spreadsheet(text: str, path: PathLike | None) -> str:
    """Write CSV text, with the byte order mark without which Excel garbles accents."""
    _write(text if text.isascii() else "\ufeff" + text, path)
    return text


def _frame(grid: Grid) -> pd.DataFrame:
    """The cells as maketables takes them: the estimates and the foot are two groups of rows."""
    rows = [
        (k, label, cells) for k, own in enumerate([grid.body, grid.foot]) for label, cells in own
    ]
    index = pd.MultiIndex.from_tuples([row[:2] for row in rows])
    taus = [f"Quantile {tau}" for tau in grid.head[1]]
    columns = pd.MultiIndex.from_arrays([grid.column_models(), taus]) if grid.models else taus
    return pd.DataFrame([row[2] for row in rows], index, columns)


def _aligned(cell: str, in_body: bool, before: int, after: int) -> str:
    """A number in a box as wide as the others in its column, so that the points line up."""
    if not (pieces := decimal(cell, in_body)):
        return _html(cell)
    whole, fraction, rest = pieces
    stars, dagger, marks = rest.partition(f" {MARK}")
    rest = stars + (dagger and f"<sup>{_html(MARK)}{marks}</sup>")
    tail = after - len(fraction[1:]) + (0 if fraction else 0.5)  # a point is half a digit wide
    return (
        f'<span style="{BOX}:right;width:{before + after + 1}ch">{whole}{fraction}'
        f'<span style="{BOX}:left;width:{tail:g}ch">{rest}</span></span>'
    )


def _html(text: str) -> str:
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _write(text: str, path: PathLike | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8", newline="\n")
    return text
