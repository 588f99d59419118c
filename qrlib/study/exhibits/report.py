"""Gather the saved results for the report, and write the tables' scorecard."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.study.engine.saved import PathLike, read
from qrlib.study.exhibits.scorecard import headline
from qrlib.study.exhibits.tables import plain_table

STAR_WIDTHS = {"figure3": 850, "figure4": 600}
STAR_TABLES = {
    "claims": "The paper's statements about Project STAR, and what we find.",
    "divergence": "The share of Project STAR's draws that diverged.",
    "minimisers": "The eight slopes' distance from Figure 3, and the check loss.",
    "powell": "Half widths of Powell's interval for a small class.",
}


@dataclass(frozen=True)
class Results:
    """The experiments' rates, R's answers, and STAR under both bootstraps."""

    pointwise: pd.DataFrame
    process: pd.DataFrame
    placebo: pd.DataFrame
    side: pd.DataFrame
    quantreg: pd.DataFrame
    tails: pd.DataFrame
    star_small: pd.DataFrame


def read_results(folder: PathLike | None, scale: str | None) -> Results:
    """Read what the experiments saved, which must all be labelled with ``scale``."""
    main = [read(name, folder, scale).rates for name in ("pointwise", "process", "placebo")]
    side, tails = (read(name, folder, scale).tables for name in ("discrepancies", "tails"))
    frames = [*main, side["rates"], side["quantreg"], tails["rates"], tails["star_small"]]
    return Results(*frames)


def solver_sentence(folder: PathLike) -> str:
    """What the comparison of the two solvers found."""
    if not Path(folder, "rates", "solvers").is_dir():
        return "These results were saved without a comparison of the solvers."
    rates = read("solvers", folder).rates
    return (
        f"We repeated {rates['sims'].min()} simulations of each of the three experiments, with "
        "fewer draws, on the cvxpy program of `qrlib/method.py` alone: all "
        f"{rates['numbers'].sum():,.0f} estimates, statistics, decisions and, where a draw is not "
        f"unique, objectives agree with the fast solver's, within {rates['gap'].max():.0e}."
    )


def star_file(folder: PathLike, name: str) -> Path:
    """A file that the STAR notebook saved."""
    path = Path(folder, "star_analysis", name)
    if not path.is_file():
        raise ValueError(f"{path} is missing. Run the notebook star_analysis first.")
    return path


def star_exhibit(folder: PathLike, name: str) -> Any:
    """A figure or table that the STAR notebook saved, ready to display."""
    from IPython.display import Image

    if name in STAR_WIDTHS:
        picture = star_file(folder, f"{name}.png").read_bytes()
        return Image(picture, width=STAR_WIDTHS[name], alt=name)
    index = [0, 1] if name == "claims" else 0
    frame = pd.read_csv(
        star_file(folder, f"{name}.csv"), index_col=index, dtype={"from quantile": str}
    )
    return plain_table(STAR_TABLES[name], frame)


def star_exhibits(folder: PathLike | None) -> list[Any]:
    """STAR's two figures, the paper's statements, and the divergent draws."""
    from IPython.display import Markdown

    if folder is None:
        return [Markdown("This demonstration leaves them out; see `star_analysis.ipynb`.")]
    return [star_exhibit(folder, name) for name in (*STAR_WIDTHS, "claims", "divergence")]


def write_scorecard(cells: pd.DataFrame, folder: str, scale: str) -> None:
    """Write replication.csv, a row per cell of the tables, and its headline as scorecard.json."""
    table = cells[["cell", "published", "ours", "sims", "z"]].round({"ours": 6, "z": 4})
    table.to_csv(Path(folder, "replication.csv"), index=False)
    text = json.dumps({"scale": scale, **headline(cells)}, indent=2)
    Path(folder, "scorecard.json").write_text(text + "\n")
