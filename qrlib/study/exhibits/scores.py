"""All 1,246 published numbers, scored three ways: each way adds readings to the one before."""

import json
from pathlib import Path

import pandas as pd

from qrlib.study.exhibits.points import KEY, compare_points, published_points
from qrlib.study.exhibits.scorecard import (
    AGREES,
    DIFFERS,
    STATED,
    compare,
    headline,
    scorecard,
    with_verdicts,
)
from qrlib.study.exhibits.star_points import MINIMISER, REORDERED
from qrlib.study.exhibits.tables import Exhibit
from qrlib.study.experiments import discrepancies as other

SHOWN, FITTED = "as the figures show", "with fitted readings"
# For each score, its readings. A reading replaces the numbers whose `cell` begins with its text.
READINGS = {
    STATED: {},
    # The paper's own numbers fix these, and nothing in them was tuned.
    SHOWN: {
        other.NO_CORRELATION: "table1",
        other.SIZES: "figure1",
        MINIMISER: "figure",
        REORDERED: "figure4",
    },
    # These were chosen because they bring our rates nearer to the paper's.
    FITTED: {
        other.SIZES_AND_ROWS: "figure1",
        other.MORE_ROWS: "table1",
        other.R_RULES: "",
        other.SIXTEEN: "table5",
    },
}
COLUMNS = ["cell", "reading", "published", "ours", "z"]


def score_all(
    pointwise: pd.DataFrame,
    process: pd.DataFrame,
    placebo: pd.DataFrame,
    side: pd.DataFrame,
    star: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each ``score`` and published number, from the rates and from `compare_star`."""
    main = pd.concat([scorecard(pointwise, process, placebo), compare_points(pointwise)])
    tried = pd.concat([main.assign(reading=STATED), compare(side), compare_points(side), star])
    tried = tried[COLUMNS].set_index("cell")
    current, scores = tried[tried["reading"] == STATED], []
    for score, readings in READINGS.items():
        for reading, start in readings.items():
            new = tried[(tried["reading"] == reading) & tried.index.str.startswith(start)]
            current = pd.concat([current.drop(new.index), new]).loc[current.index]
        scores.append(current.reset_index().assign(score=score))
    cells = pd.concat(scores, ignore_index=True)
    return cells.assign(exhibit=cells["cell"].map(_exhibit))[["score", "exhibit", *COLUMNS]]


def _exhibit(cell: str) -> str:
    name, panel = cell.split("/")[:2]
    label = f"{name[:-1].capitalize()} {name[-1]}"
    if name == "figure1":
        return f"{label}, panels {'c, f' if panel in 'cf' else 'a, b, d, e'}"
    return label


def counts(scores: pd.DataFrame) -> pd.DataFrame:
    """How many numbers agree and differ under each score, by exhibit and in all."""
    both = pd.concat([scores.sort_values("exhibit", kind="stable"), scores.assign(exhibit="All")])
    flags = with_verdicts(both)
    wide = flags.pivot_table(["agree", "differ"], "exhibit", "score", "sum", sort=False)
    wide = wide.swaplevel(axis=1)[list(READINGS)].rename_axis(index=None, columns=[None, None])
    wide.insert(0, ("", "numbers"), both[both["score"] == STATED]["exhibit"].value_counts())
    return wide


def score_table(scores: pd.DataFrame) -> Exhibit:
    """The three scores side by side."""
    caption = (
        f"Published numbers that agree with ours (|z| up to {AGREES}) and that differ (|z| above "
        f"{DIFFERS:g}). Chance alone would leave 95% agreeing and 0.3% differing."
    )
    return Exhibit(caption, counts(scores), counts(scores).map("{:,}".format))


def headline_sentence(scores: pd.DataFrame) -> str:
    """The totals, as Markdown."""
    total = counts(scores).loc["All"].map("{:,}".format)
    return (
        f"Of the **{total['', 'numbers']} published numbers**, **{total[STATED, 'agree']} agree** "
        f"with ours and **{total[STATED, 'differ']} differ** when the designs are run as the text "
        f"states them. Run as the paper's own figures show, {total[SHOWN, 'agree']} agree and "
        f"{total[SHOWN, 'differ']} differ. With the readings that we fitted as well, "
        f"{total[FITTED, 'differ']} still differ."
    )


def differing_table(scores: pd.DataFrame, score: str) -> Exhibit:
    """The numbers that differ under one score."""
    cells = scores[(scores["score"] == score) & (scores["z"].abs() > DIFFERS)].set_index("cell")
    numbers = cells[["published", "ours", "z"]].rename_axis(None)
    text = numbers.map("{:.3f}".format).assign(z=numbers["z"].map("{:.1f}".format))
    return Exhibit(f"The {len(cells)} numbers that differ {score}.", numbers, text)


def figure_values(scores: pd.DataFrame) -> pd.DataFrame:
    """Our value at each plotted point: as stated, but panels c and f at their own variances."""
    ours = scores[(scores["score"] == STATED) | (scores["reading"] == other.SIZES)]
    values = ours.drop_duplicates("cell", keep="last").set_index("cell")["ours"]
    points = published_points()
    return points[[*KEY, "published"]].assign(ours=points["cell"].map(values).round(6))


def write_scores(scores: pd.DataFrame, folder: str, scale: str) -> None:
    """Write scores.csv, figures.csv and scorecard.json, whose first counts are the tables'."""
    scores.round({"ours": 6, "z": 4}).to_csv(Path(folder, "scores.csv"), index=False)
    figure_values(scores).to_csv(Path(folder, "figures.csv"), index=False)
    tables = scores[(scores["score"] == STATED) & scores["cell"].str.startswith("table")]
    totals = {score: headline(cells) for score, cells in scores.groupby("score", sort=False)}
    text = json.dumps({"scale": scale, **headline(tables), "all": totals}, indent=2)
    Path(folder, "scorecard.json").write_text(text + "\n")
