"""A table's cells as text, and their arrangement: wide, long, or cut to fit a page."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from qrlib.display.render import MARK

VALUE = r"(?:[-<]?\d+(?:\.\d+)?(?:e[-+]\d+)?|-?inf|n/a)"
NUMERIC = re.compile(rf"(?:{VALUE}\**|\({VALUE}\)|\[{VALUE}, {VALUE}\])(?: {MARK}[\d,]+)?")
# Widths are counted in digits. A page holds about 68, and print can shrink by a fifth.
PAGE_WIDTH = 84
UNCUT_WIDTH = 105  # or by a third, if that saves cutting a table
PAGE_LINES = 44  # beside a caption and notes, in type that has shrunk a little
LABEL_WIDTH = 36  # a longer label is wrapped
TEXT_WIDTH = 14  # and so is a longer text in a cell


class Row(NamedTuple):
    kind: Literal["models", "quantiles", "title", "estimates", "below", "facts"]
    label: str
    cells: tuple[str, ...]

    def take(self, columns: Sequence[int | None]) -> "Row":
        """These columns' cells, with a blank for None."""
        return self._replace(cells=tuple("" if j is None else self.cells[j] for j in columns))

    def spans(self) -> list[tuple[str, int]]:
        """Each run of equal cells, such as a model's name, with its length."""
        return [(cell, len(list(run))) for cell, run in groupby(self.cells)]


class Panel(NamedTuple):
    """A whole table, or one of the parts that stand above each other."""

    head: list[Row]
    body: list[Row]  # for each term its estimates and what is below them; then any facts
    foot: list[Row]
    title: str = ""

    def width(self) -> float:
        rows = [*self.body, *self.foot]
        rows += [row for row in self.head if len(row.spans()) == len(row.cells)]
        label = min(LABEL_WIDTH, max((len(row.label) for row in rows), default=0))
        return 0.9 * label + sum(map(_width, zip(*(row.cells for row in rows), strict=True)))

    def take(self, columns: Sequence[int | None]) -> "Panel":
        """Some columns, without the rows that are blank in all of them."""
        parts = ([row.take(columns) for row in rows] for rows in (self.head, self.body, self.foot))
        head, body, foot = ([row for row in rows if any(row.cells)] for rows in parts)
        return Panel(head, body, foot)


def sections(panels: Sequence[Panel]) -> Iterator[list[Row]]:
    """The runs of rows between rules. A head is not repeated under itself."""
    for head, run in groupby(panels, lambda panel: panel.head):
        yield from filter(None, [head])
        for _, body, foot, title in run:
            opening = [Row("title", title, ("",) * len(row.cells)) for row in body[:1] if title]
            yield from filter(None, [opening + body, foot])


def height(panels: Sequence[Panel]) -> int:
    """In lines."""
    return sum(map(len, sections(panels)))


def long(wide: Panel) -> list[Panel]:
    """A column for each model, and a panel for each quantile.

    A fact that varies within a model, as the pseudo R2 does, goes into each quantile's panel.
    """
    head = {row.kind: row.cells for row in wide.head}
    blank = ("",) * len(wide.body[0].cells)
    models, quantiles = head.get("models", blank), head.get("quantiles", blank)
    place = {key: j for j, key in enumerate(zip(models, quantiles, strict=True))}
    first = {model: models.index(model) for model in models}
    steady = [row for row in wide.foot if row.take([first[model] for model in models]) == row]
    varying = Panel([], wide.body + [row for row in wide.foot if row not in steady], [])
    panels = [
        varying.take([place.get((model, quantile)) for model in first])._replace(
            head=[Row("models", "Model", tuple(first))] if "models" in head else [],
            title=titled(quantile),
        )
        for quantile in dict.fromkeys(quantiles)
    ]
    foot = [row.take(list(first.values())) for row in steady]
    return [*panels[:-1], panels[-1]._replace(foot=foot)]


def titled(heading: str) -> str:
    """ "Quantile 0.5" for a number. Other text, such as "OLS", stands alone."""
    return f"Quantile {heading}" if NUMERIC.fullmatch(heading) else heading


def fitted(wide: Panel) -> list[Panel]:
    """The wide layout if it fits a page's width, or else the long one.

    The wide one is cut in equal panels only if the long one has too many models for a page's
    width, or is a single column that runs over several pages.
    """
    stacked, columns = long(wide), range(len(wide.body[0].cells))
    is_useful = height(stacked) <= PAGE_LINES or any(len(r.cells) > 1 for r in stacked[0].head)
    if wide.width() > PAGE_WIDTH and is_useful and max(map(Panel.width, stacked)) <= UNCUT_WIDTH:
        return stacked
    for step in (math.ceil(len(columns) / count) for count in range(1, len(columns) + 1)):
        cut = [wide.take(columns[start : start + step]) for start in columns[::step]]
        if max(map(Panel.width, cut)) <= PAGE_WIDTH:
            break
    return cut if len(cut) > 1 else [wide]


def paged(panels: Sequence[Panel]) -> list[list[Panel]]:
    """Fill pages with whole panels. One that is longer than a page is cut evenly, between terms."""
    pages: list[list[Panel]] = []
    for panel in panels:
        pieces = math.ceil(height([panel]) / PAGE_LINES) or 1
        step = 2 * math.ceil(len(panel.body) / 2 / pieces) or 2
        for start in range(0, len(panel.body) or 1, step):
            foot = panel.foot if start + step >= len(panel.body) else []
            piece = panel._replace(body=panel.body[start : start + step], foot=foot)
            if not pages or start or height([*pages[-1], piece]) > PAGE_LINES:
                pages.append([])
            pages[-1].append(piece)
    return pages


def _width(cells: Sequence[str]) -> float:
    """A column's width with the space beside it. Stars, daggers and points are narrow."""
    sizes = [len(c) if NUMERIC.fullmatch(c) else min(len(c), TEXT_WIDTH) for c in cells]
    return max(*sizes, 4) + 2.5
