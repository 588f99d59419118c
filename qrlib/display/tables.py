"""A laid-out table as text, LaTeX, HTML, Word and CSV."""

import csv
import html
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.display import grid, latex
from qrlib.display.grid import NUMERIC, Panel, Row
from qrlib.display.render import Cell, html_row, text_lines
from qrlib.display.tex import escape, with_packages
from qrlib.questions.options import check_flags
from qrlib.turns import in_turns

PathLike = str | os.PathLike[str]

R2 = "Pseudo R2"  # typeset with a superscript, which plain text and CSV go without
WORD_LINES = 32  # the most that Word can keep on one page with a caption and notes
RULE = 'style="border-top:1px solid"'


@in_turns
@dataclass(frozen=True, repr=False)
class Table:
    """A formatted regression table. `to_latex`, `to_html` and `to_csv` also return their text."""

    _wide: Panel
    _layout: str | None  # None: what fits a page in LaTeX and Word, and wide where there is none
    _below: str  # what stands under an estimate, in words
    _note: str
    _caption: str

    def to_latex(
        self, path: PathLike | None = None, *, label: str | None = None, tabular: bool = False
    ) -> str:
        """A table environment for pdfLaTeX, after a comment line for each package that it needs.

        `label` is the key to refer to; a caption "Wage gaps" gives "tab:wage-gaps" by default.
        With `tabular`, only the tabular is written, for a table environment of your own. The notes
        explain its daggers, so they follow as a comment.
        """
        check_flags(tabular=tabular)
        if tabular and label:
            raise ValueError("label needs the table environment, which tabular=True leaves out.")
        panels = self._panels(typeset=True, on_page=True)
        if tabular:
            return _write(with_packages([*latex.tabular(panels), f"% {escape(self._note)}"]), path)
        pages = [panels] if self._layout else grid.paged(panels)
        return _write(latex.floats(pages, self._note, self._caption, label), path)

    def to_html(self, path: PathLike | None = None) -> str:
        """A table element in ASCII, so that it reads the same in a page of any encoding."""
        lines = ['<table class="tex2jax_ignore mathjax_ignore" style="border-collapse:collapse">']
        lines += [f"<caption>{html.escape(self._caption)}</caption>"] * bool(self._caption)
        for rows in grid.sections(self._panels(typeset=True)):
            tag = "thead" if rows[0].kind in ("models", "quantiles") else "tbody"
            lines += [f"<{tag} {RULE}>", *(html_row(_html_cells(row)) for row in rows), f"</{tag}>"]
        note = Cell(self._note, span=len(rows[0].cells) + 1, style="font-size:smaller;max-width:0")
        lines.append(f"<tfoot {RULE}>{html_row([note])}</tfoot></table>\n")
        return _write("\n".join(lines).encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_docx(self, path: PathLike) -> None:
        """Write a Word file, with the optional package maketables."""
        try:
            from maketables import MTable
        except ImportError as error:
            raise ImportError("A Word table needs maketables: pip install maketables.") from error
        panels = self._panels(typeset=True, on_page=True)
        size = max(5, min(10, int(10 * grid.PAGE_WIDTH / max(map(Panel.width, panels)))))
        is_short = grid.height(panels) <= WORD_LINES
        style = {"notes_align": "left", "font_size_pt": size, "prevent_page_breaks": is_short}
        notes, caption = _for_word(self._note), _for_word(self._caption) or None
        table: Any = MTable(_frame(panels), notes, caption, rgroup_sep="t", rgroup_display=False)
        document = table.make("docx", docx_style=style | {"first_col_width": "4cm"})
        for k, column in enumerate(columns := document.tables[0].columns):  # labels take two shares
            column.width = column.width * len(columns) * (1 if k else 2) // (len(columns) + 1)
        document.save(os.path.expanduser(path))

    def to_csv(self, path: PathLike | None = None) -> str:
        """The table for a spreadsheet. For numbers at full precision, save `tidy()` instead."""
        rows: list[list[str]] = []
        for kind, label, cells in (row for own in grid.sections(self._panels()) for row in own):
            if kind in ("models", "below"):  # a spreadsheet would read (1) as a negative number
                cells = tuple(c.strip("()") if NUMERIC.fullmatch(c) else c for c in cells)
            safe = [c if NUMERIC.fullmatch(c) else spreadsheet_text(c) for c in cells]
            name = f"{rows[-1][0]} ({self._below})" if kind == "below" else spreadsheet_text(label)
            rows.append([name, *safe])
        blank = [""] * len(cells)
        rows += [[spreadsheet_text(text), *blank] for text in (self._caption, self._note) if text]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(rows)
        return write_for_spreadsheet(stream.getvalue(), path)

    def __repr__(self) -> str:
        sections = list(grid.sections(self._panels()))
        rows = [row for section in sections for row in section]
        body = text_lines([[Cell(r.label), *(Cell(c, "center") for c in r.cells)] for r in rows])
        lines, rule = [self._caption], "-" * max(map(len, body))
        for section in sections:
            lines += [*(body.pop(0) for _ in section), rule]
        return "\n".join(filter(None, [*lines, self._note]))

    _repr_html_ = to_html

    def _panels(self, typeset: bool = False, on_page: bool = False) -> list[Panel]:
        foot = [r._replace(label="Pseudo R²") if r.label == R2 else r for r in self._wide.foot]
        wide = self._wide._replace(foot=foot) if typeset else self._wide
        if self._layout is None and on_page:
            return grid.fitted(wide)
        return grid.long(wide) if self._layout == "long" else [wide]


def spreadsheet_text(name: str) -> str:
    """`name` with an apostrophe before it if a spreadsheet would run it as a formula."""
    name = re.sub(r"[\r\n\t]", " ", name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_for_spreadsheet(text: str, path: PathLike | None) -> str:
    """Write CSV text, with the byte order mark without which Excel garbles accents."""
    _write(text if text.isascii() else "\ufeff" + text, path)
    return text


def _html_cells(row: Row) -> list[Cell]:
    if row.kind == "models":
        return [Cell("", tag="th"), *(Cell(name, "center", "th", n) for name, n in row.spans())]
    font = "font-weight:normal" + ";font-style:italic" * (row.kind == "title")
    tag = "th" if row.kind == "quantiles" else "td"
    cells = (Cell(cell, "center", tag, style="white-space:nowrap") for cell in row.cells)
    return [Cell(row.label, tag="th", style=font), *cells]


def _frame(panels: list[Panel]) -> pd.DataFrame:
    """The panels as maketables takes them: it draws a rule above each group of rows."""
    head, sections = panels[0].head, list(grid.sections(panels))
    rows = [(k, r.label, *r.cells) for k, own in enumerate(sections[bool(head) :]) for r in own]
    frame = pd.DataFrame(rows).fillna("").map(_for_word).set_index([0, 1])
    names = [r.cells if r.kind == "models" else map(grid.titled, r.cells) for r in head]
    return frame.set_axis([[*map(_for_word, own)] for own in names] or [[""]], axis=1)


def _for_word(text: object) -> str:
    """Without the control characters that its XML cannot hold."""
    return re.sub("[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", str(text))


def _write(text: str, path: PathLike | None) -> str:
    """An existing file is written over in place, and so keeps its permissions."""
    if path is not None:
        Path(path).expanduser().write_text(text, encoding="utf-8", newline="\n")
    return text
