"""The evidence on each discrepancy: other readings of the paper, set beside its numbers.

``side`` holds the rates under other readings, and ``stated`` those of the designs as stated.
"""

import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits.figures import BLACK, BLUE, DASHED, ORANGE, PAPER, add_legend, new_figure
from qrlib.study.exhibits.points import compare_points
from qrlib.study.exhibits.scorecard import DIFFERS, STATED, headline, summarise, with_verdicts
from qrlib.study.exhibits.tables import Exhibit, bullets, plain_table
from qrlib.study.experiments import discrepancies as other

# Each kind of reading: a pattern for "cell: reading", and a title.
KINDS = {
    "observations": (r"cmax.*observations$", "Table 1's rows by cluster size"),
    "correlation": (r": correlation", "Table 1's row for a correlation of .1"),
    "zeros": (r"^table[134].*: (?:zeros|R's)", "Few clusters under other conventions"),
    "sandwiches": (
        rf"^table5.*: (?!{other.SIXTEEN})",
        "Table 5's analytic tests under other readings",
    ),
}


def _of_kind(side: pd.DataFrame, kind: str, stated: pd.DataFrame | None) -> pd.DataFrame:
    """The cells of one kind of reading, preceded by the same cells as ``stated``, if given."""
    side = side[(side["cell"] + ": " + side["reading"]).str.contains(KINDS[kind][0])]
    if stated is None:
        return side
    return pd.concat([stated[stated["cell"].isin(side["cell"])].assign(reading=STATED), side])


def _caption(title: str, side: pd.DataFrame) -> str:
    counts = " or ".join(f"{sims:,}" for sims in sorted(set(side["sims"])))
    return f"{title}; other readings from {counts} simulations."


def _beside_paper(cells: pd.DataFrame, index: list[str]) -> pd.DataFrame:
    """A column of published rates, and then one for each reading."""
    ours = cells.pivot_table("ours", index, "reading", sort=False).rename_axis(columns=None)
    return cells.groupby(index, sort=False)["published"].first().to_frame("paper").join(ours)


def reading_table(side: pd.DataFrame, kind: str, stated: pd.DataFrame | None = None) -> Exhibit:
    """One kind of reading beside the paper: cell by cell, or table by table for "zeros"."""
    cells, caption = (
        _of_kind(side, kind, stated),
        _caption(KINDS[kind][1], _of_kind(side, kind, None)),
    )
    if kind == "zeros":
        cells = cells[cells["quantity"] != "size"]
        cells = cells.assign(part="Table " + cells["table"].astype(str) + " " + cells["quantity"])
        summary = summarise(cells.sort_values("part", kind="stable"), ["part", "reading"])
        return plain_table(f"{caption} A gap is ours less the paper's.", summary)
    if kind in ("observations", "correlation"):
        power = cells[cells["quantity"] == "power"].astype({"c_max": int})
        wide = _beside_paper(power, ["c_max", "method"])
        wide = wide.droplevel("c_max") if kind == "correlation" else wide
        return plain_table(f"Power in {caption}", wide)
    wide = _beside_paper(cells.assign(test=cells["method"] + " " + cells["quantity"]), ["test"])
    return plain_table(caption, wide.T.rename_axis(index="reading", columns=None))


def schools_table(side: pd.DataFrame, stated: pd.DataFrame) -> Exhibit:
    """Table 5's twenty cells with the placebo in 18 schools, as stated, and in 16."""
    tried = side[side["reading"].isin([other.SIXTEEN, other.SIXTEEN_UNSORTED])]
    cells = pd.concat([stated[stated["table"] == 5].assign(reading=f"18 schools, {STATED}"), tried])
    wide = _beside_paper(cells, ["quantity", "method"])
    wide = wide.rename(columns={other.SIXTEEN_UNSORTED: "and unsorted rows"})
    caption = f"Table 5 by the number of schools, from {cells['sims'].min():,} simulations."
    return plain_table(caption, wide)


def schools_findings(side: pd.DataFrame, stated: pd.DataFrame) -> str:
    """What the 16 schools explain of Table 5, and what they do not, as Markdown."""
    if other.SIXTEEN not in set(side["reading"]):
        return "These results were saved without the reading with 16 schools."
    lines = []
    for name, cells in {
        "With 18 schools": stated[stated["table"] == 5],
        "With 16": side[side["reading"] == other.SIXTEEN],
        "With 16 and unsorted rows": side[side["reading"] == other.SIXTEEN_UNSORTED],
    }.items():
        score, cells = headline(cells), with_verdicts(cells)
        gap, far = cells.groupby("quantity")["gap"].median(), cells[cells["differ"]]
        which = f" ({', '.join(far['method'] + ' ' + far['quantity'])})" if len(far) else ""
        lines.append(
            f"{name}, {score['agree']} of {score['cells']} cells agree and {score['differ']} "
            f"differ{which}. Ours less the paper's is typically {gap['size']:+.3f} for a size and "
            f"{gap['power']:+.3f} for a power."
        )
    return bullets(lines)


def _points(pointwise: pd.DataFrame, side: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([compare_points(pointwise).assign(reading=STATED), compare_points(side)])


def cluster_size_figure(pointwise: pd.DataFrame, side: pd.DataFrame) -> Figure:
    """Panels c and f at the plotted variances, with the stated and the fitted number of rows."""
    figure = new_figure("Figure 1's panels c and f, at the variances that they plot", 9.5, 3.8)
    points = _points(pointwise, side)
    views = {
        ("f", "mammen-cv"): "(f) Power, bootstrap critical value",
        ("f", "mammen-se"): "(f) Power, bootstrap standard error",
        ("c", "analytic-cluster"): "(c) Size, cluster sandwich",
    }
    lines = {
        other.SIZES: (f"{other.STATED_ROWS} observations, as stated", ORANGE, DASHED),
        other.SIZES_AND_ROWS: (f"{other.MORE_ROWS}, fitted on panel f", BLUE, "-"),
    }
    for axes, ((panel, series), title) in zip(figure.subplots(1, 3), views.items(), strict=True):
        shown = points[(points["panel"] == panel) & (points["series"] == series)]
        for reading, (label, colour, style) in lines.items():
            rows = shown[shown["reading"] == reading]
            axes.plot(rows["x"], rows["ours"], color=colour, linestyle=style, label=label)
        axes.plot(rows["x"], rows["published"], color=BLACK, label="Published", **PAPER)
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set(xlabel="Variance of cluster size", ylim=(0, 1 if panel == "f" else 0.5))
    figure.axes[0].set_ylabel("Rejection rate")
    add_legend(figure, figure.axes[0], 3)
    return figure


def curve_middle_table(pointwise: pd.DataFrame, side: pd.DataFrame) -> Exhibit:
    """Figure 2 left of the median, beside its mirror image and a run on new data."""
    points = _points(pointwise, side).query("figure == 2 and series == 'mammen-cv'")
    wide = _beside_paper(points, ["tau"])
    new = points[points["reading"] == other.NEW_DATA]
    middle = wide.loc[list(other.MIDDLE), ["paper", STATED, other.NEW_DATA]]
    mirrored = wide.loc[[round(1 - tau, 2) for tau in other.MIDDLE], STATED]
    middle.insert(2, f"{STATED}, at 1 - tau", mirrored.to_numpy())
    return plain_table(_caption("Figure 2's Mammen critical values", new), middle)


def curve_tail_table(pointwise: pd.DataFrame, side: pd.DataFrame) -> Exhibit:
    """Figure 2's ends, where a few divergent draws decide the standard errors."""
    points = _points(pointwise, side).query("figure == 2 and tau in [0.1, 0.9]")
    wide = _beside_paper(points[points["series"].str.endswith("-se")], ["tau", "method"])
    caption = _caption("Figure 2's ends, by standard errors", points[points["reading"] != STATED])
    return plain_table(caption, wide.sort_index())


def side_findings(side: pd.DataFrame) -> str:
    """For each kind of reading, how many of the cells that it covers differ under all of them."""
    lines = []
    for kind, (_, title) in KINDS.items():
        nearest = _of_kind(side, kind, None).groupby("cell")["z"].agg(lambda z: z.abs().min())
        lines.append(f"{title}: {(nearest > DIFFERS).sum()} of {len(nearest)} cells still differ.")
    return bullets(lines)


def unexplained(cells: pd.DataFrame, side: pd.DataFrame) -> str:
    """The tables' cells that differ as stated and under every reading that was tried."""
    nearer = side.loc[side["z"].abs() <= DIFFERS, "cell"]
    differing = cells.loc[cells["z"].abs() > DIFFERS, "cell"]
    left = [f"`{cell}`" for cell in differing[~differing.isin(nearer)]]
    count = (
        f"Of the tables' {len(differing)} differing cells, {len(left)} come near under no reading"
    )
    return f"{count}: {', '.join(left)}." if left else f"{count}."
