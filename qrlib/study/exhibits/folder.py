"""The folder in which a notebook shows and saves its exhibits."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.study.engine.findings import Findings
from qrlib.study.engine.saved import Found
from qrlib.study.exhibits.tables import Exhibit


@dataclass(frozen=True)
class Folder:
    """Labels each exhibit with the scale, saves it if there is a ``path``, and hands it back."""

    path: str | None
    scale: str

    def data(self, name: str, frame: pd.DataFrame) -> None:
        Found({name: frame}, self.scale).write(self.path)

    def findings(self, findings: Findings) -> None:
        Found(findings._asdict(), self.scale).write(self.path)

    def table(self, name: str, table: Exhibit) -> Exhibit:
        table = Exhibit(f"{table.caption} Scale: {self.scale}.", table.numbers, table.text)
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
