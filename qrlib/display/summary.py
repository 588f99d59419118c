"""A result as text and as HTML. Labels are never interpreted as markup or mathematics."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from qrlib.display.render import Cell, html_row, text_lines

Facts = Sequence[tuple[str, str]]

WIDTH = 88


class Text(str):
    """A string that shows without quotes at a prompt and in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def number(value: float) -> str:
    """Four significant digits, in plain notation where that is short."""
    if 1e3 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return "0" if value == 0 else f"{value:#.4g}"


def probability(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _cell(column: Any, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if column == "quantile":
        return f"{value:g}"
    if column == "effective_clusters":
        return f"{value:.{int(value < 20)}f}"
    return probability(value) if column == "p_value" else number(value)


def _frame_rows(frame: pd.DataFrame) -> list[tuple[Cell, ...]]:
    """The headings and then each row, with labels on the left and numbers on the right."""
    columns = []
    for name, values in (frame if frame.index.name is None else frame.reset_index()).items():
        align = "right" if values.dtype.kind in "fiu" else "left"
        cells = [Cell(_cell(name, value), align) for value in values]
        columns.append([Cell(_cell("quantile", name), align, "th"), *cells])
    return list(zip(*columns, strict=True))


def _fact_rows(facts: Facts) -> list[tuple[Cell, Cell]]:
    return [(Cell(label, tag="th"), Cell(value)) for label, value in facts]


def as_text(
    title: str, facts: Facts, frame: pd.DataFrame | None = None, notes: Sequence[str] = ()
) -> Text:
    """A title, labelled facts, the frame (with its index, if that has a name) and notes."""
    lines = [title, *text_lines(_fact_rows(facts))]
    if frame is not None:
        lines += ["", *text_lines(_frame_rows(frame))]
    for note in notes:
        lines += ["", textwrap.fill(f"Note: {note}", WIDTH)]
    return Text("\n".join(lines))


def as_html(
    title: str, facts: Facts, frame: pd.DataFrame | None = None, notes: Sequence[str] = ()
) -> str:
    """What `as_text` shows, for a notebook."""
    parts = [f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p><table>']
    parts += [*map(html_row, _fact_rows(facts)), "</table>"]
    if frame is not None:
        head, *body = map(html_row, _frame_rows(frame))
        parts += [f"<table><thead>{head}</thead><tbody>", *body, "</tbody></table>"]
    parts += [f'<p style="max-width:50em"><small>Note: {escape(n)}</small></p>' for n in notes]
    # An element of its own keeps a dollar sign from pairing up in MathJax.
    return "\n".join([*parts, "</div>"]).replace("$", "<span>$</span>")
