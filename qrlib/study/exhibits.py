"""The study's tables, and the folder in which a notebook shows and saves its exhibits."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.study.dgp import size_variance
from qrlib.study.experiment import Findings
from qrlib.study.scorecard import DIFFERS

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
class Table:
    """A captioned table: ``numbers`` go to CSV, and ``text`` to the screen and to LaTeX."""

    caption: str
    numbers: pd.DataFrame
    text: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.caption}\n{self.text.to_string()}"

    def _repr_html_(self) -> str:
        from html import escape

        with pd.option_context("display.max_colwidth", None):
            body = self.text.to_html(border=0).replace('halign="left"', 'style="text-align:center"')
        return f"<p><em>{escape(self.caption)}</em></p>\n{body}"

    def to_csv(self) -> str:
        columns = [c if isinstance(c, str) else " ".join(c) for c in self.numbers.columns]
        return self.numbers.set_axis(columns, axis=1).to_csv(float_format="%.6g")

    def to_latex(self) -> str:
        """A table environment, for the booktabs package."""
        style = self.text.style.format(escape="latex")
        for axis in (0, 1):
            style.format_index(str, escape="latex", axis=axis)
            style.format_index_names(escape="latex", axis=axis)
        return style.to_latex(
            caption=self.caption.replace("%", r"\%").replace("|z|", "$|z|$"),
            column_format="l" * self.text.index.nlevels + "r" * self.text.shape[1],
            hrules=True,
            position_float="centering",
            multicol_align="c",
            multirow_align="naive",
        )


def number(value: float, digits: int = 3) -> str:
    """A rounded number, with no sign on a zero, few digits when it is huge, and blank for none."""
    if pd.isna(value):
        return ""
    return f"{value:.0e}" if abs(value) >= 1e5 else f"{round(value, digits) + 0.0:.{digits}f}"


def plain_table(caption: str, frame: pd.DataFrame, digits: int = 3) -> Table:
    """A frame as it stands, with its fractions rounded."""
    frame = frame.rename(columns=lambda name: name.replace("_", " "))
    text = frame.map(lambda v: number(v, digits) if isinstance(v, float) else str(v))
    return Table(caption, frame, text)


def paper_table(cells: pd.DataFrame, table: int) -> Table:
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
    return Table(caption, numbers.rename_axis(["row", "source"]), marks + numbers.map(number))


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


@dataclass(frozen=True)
class Folder:
    """Labels each exhibit with the scale, saves it if there is a ``path``, and hands it back."""

    path: str | None
    scale: str

    def data(self, name: str, frame: pd.DataFrame) -> None:
        text = frame.assign(scale=self.scale).to_csv(index=False, float_format="%.10g")
        self._write(f"{name}.csv", text.encode())

    def findings(self, findings: Findings) -> None:
        self.data("rates", findings.rates)
        self.data("sample", findings.sample)

    def table(self, name: str, table: Table) -> Table:
        table = Table(f"{table.caption} Scale: {self.scale}.", table.numbers, table.text)
        if self.path is not None:
            self._write(f"{name}.csv", table.to_csv().encode())
            self._write(f"{name}.tex", table.to_latex().encode())
        return table

    def figure(self, name: str, figure: Any) -> Any:
        from IPython.display import Image

        title = f"{figure.get_suptitle()} ({self.scale} scale)"
        figure.suptitle(title, fontsize="medium")
        picture = _render(figure, "png", {"Software": None})
        if self.path is not None:
            self._write(f"{name}.png", picture)
            self._write(f"{name}.pdf", _render(figure, "pdf", {"CreationDate": None}))
        return Image(picture, width=round(90 * figure.get_figwidth()), alt=title)

    def _write(self, name: str, content: bytes) -> None:
        if self.path is not None:
            Path(self.path).mkdir(parents=True, exist_ok=True)
            Path(self.path, name).write_bytes(content)


def _render(figure: Any, kind: str, metadata: dict[str, None]) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()
