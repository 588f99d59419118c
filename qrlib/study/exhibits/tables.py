"""Captioned tables, and the paper's five."""

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qrlib.display.tex import escape, with_packages
from qrlib.study.exhibits.scorecard import DIFFERS
from qrlib.study.experiments.dgp import size_variance

NAMES = {
    "analytic-cluster": ("Cluster", "se"),
    "powell": ("Powell", "se"),
    "rank-score": ("Rank", "score"),
    "fhh": ("FHH", "cv"),
}
TITLES = {
    1: "Size and power of the 5% test for three laws of the multipliers",
    2: "Size of the 5% test on the whole quantile process, by weight",
    3: "Power of the 5% test on the whole quantile process, by weight",
    4: "Coverage of the joint 95% band for both slopes, by weight",
    5: "Rejection rates of 5% tests in placebo interventions",
}


@dataclass(frozen=True, repr=False)
class Exhibit:
    """A captioned table: ``numbers`` go to CSV, and ``text`` to the screen and to LaTeX."""

    caption: str
    numbers: pd.DataFrame
    text: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.caption}\n{self.text.to_string()}"

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            body = self.text.to_html(border=0).replace('halign="left"', 'style="text-align:center"')
        return f"<p><em>{html.escape(self.caption)}</em></p>\n{body}"

    def to_csv(self) -> str:
        columns = [c if isinstance(c, str) else " ".join(c) for c in self.numbers.columns]
        return self.numbers.set_axis(columns, axis=1).to_csv(float_format="%.8g")

    def to_latex(self) -> str:
        """A table environment, after a comment line for each package that it needs."""

        def cell(value: Any) -> str:
            return escape(str(value))

        names = {"index": self.text.index.names, "columns": self.text.columns.names}
        escaped = {axis: [name and cell(name) for name in own] for axis, own in names.items()}
        style = self.text.rename_axis(**escaped).style.format(cell)
        style.format_index(cell, axis=0).format_index(cell, axis=1)
        code = style.to_latex(
            caption=escape(self.caption),
            column_format="l" * self.text.index.nlevels + "r" * self.text.shape[1],
            hrules=True,
            position_float="centering",
            multicol_align="c",
            multirow_align="naive",
        )
        return with_packages(code.splitlines())


def number(value: float, digits: int = 3) -> str:
    """A rounded number, with no sign on a zero, few digits when it is huge, and blank for none."""
    if pd.isna(value):
        return ""
    return f"{value:.0e}" if abs(value) >= 1e5 else f"{round(value, digits) + 0.0:.{digits}f}"


def bullets(lines: list[str]) -> str:
    """A Markdown list."""
    return "\n".join(f"- {line}" for line in lines)


Table = Exhibit  # its released name


def plain_table(caption: str, frame: pd.DataFrame, digits: int = 3) -> Exhibit:
    """A frame as it stands, with its fractions rounded."""
    frame = frame.rename(columns=lambda name: name.replace("_", " "))
    text = frame.map(lambda v: number(v, digits) if isinstance(v, float) else str(v))
    return Exhibit(caption, frame, text)


def rate_table(caption: str, sims: int, columns: dict[str, pd.Series]) -> Exhibit:
    """Simulated rates by setting and, where the settings have several, by quantile."""
    frame = pd.DataFrame(columns)
    if "tau" in frame.index.names:
        frame = frame.rename(index=str, level="tau")
    return plain_table(f"{caption} From {sims:,} simulations.", frame)


def paper_table(cells: pd.DataFrame, table: int) -> Exhibit:
    """One of the paper's tables from scored cells, our rates above the published ones."""
    cells = cells[cells["table"] == table]
    places = [_place(cell) for cell in cells.to_dict("records")]
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*places, strict=True))
    index = pd.MultiIndex.from_product([rows, ["ours", "paper"]])
    numbers = pd.DataFrame(index=index, columns=pd.MultiIndex.from_tuples(columns), dtype=float)
    marks = pd.DataFrame("", index=index, columns=numbers.columns)
    for (row, column), cell in zip(places, cells.to_dict("records"), strict=True):
        numbers.loc[(row, "ours"), column] = cell["ours"]
        numbers.loc[(row, "paper"), column] = cell["published"]
        marks.loc[(row, "ours"), column] = "*" if abs(cell["z"]) > DIFFERS else ""
    caption = (
        f"Table {table}. {TITLES[table]}, from {cells['sims'].min():,} simulations. "
        f"A star marks a rate that differs from the paper's, with |z| above {DIFFERS:g}."
    )
    return Exhibit(caption, numbers.rename_axis(["row", "source"]), marks + numbers.map(number))


def _place(cell: dict[Any, Any]) -> tuple[str, tuple[str, ...]]:
    """A cell's row and column."""
    if cell["table"] in (2, 3, 4):
        return f"rho = {cell['rho']}", (f"n = {cell['n']:.0f}", cell["method"])
    method = NAMES.get(cell["method"]) or tuple(cell["method"].capitalize().split("-"))
    if cell["table"] == 5:
        return cell["quantity"], method
    name, value = cell["cell"].split("/")[1].split("=")
    row = f"var(c) = {size_variance(int(value))}" if name == "cmax" else f"{name} = {value}"
    return row, (cell["quantity"], *method)
