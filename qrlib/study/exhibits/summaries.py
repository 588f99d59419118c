"""A few computed sentences on each experiment, as Markdown, and the comparison with R."""

import pandas as pd

from qrlib.study.exhibits.figures import METHODS
from qrlib.study.exhibits.scorecard import AGREES, DIFFERS, headline, summarise
from qrlib.study.exhibits.tables import Exhibit, bullets, plain_table
from qrlib.study.experiments.methods import ALPHA, LAWS
from qrlib.study.experiments.pointwise import CURVE_CLUSTERS


def _listed(values: pd.Series) -> str:
    return ", ".join(f"{value:.3f} ({name})" for name, value in values.items())


def agreement(cells: pd.DataFrame) -> str:
    """How many published cells the simulations match."""
    score = headline(cells)
    text = (
        f"Of {score['cells']} published cells, **{score['agree']} agree** with ours within Monte "
        f"Carlo error (|z| up to {AGREES}; an exact replication would average "
        f"{0.95 * len(cells):.0f}) and **{score['differ']} differ** (|z| above {DIFFERS:g}). "
        f"The median absolute difference is {score['median_absolute_gap']:.3f}."
    )
    share = (cells["sims"] / cells["published_sims"]).min()
    if share < 1:
        text += (
            f" This run has as few as {share:.1%} of the paper's simulations, so real differences "
            "can hide in its noise, and z is only a rough guide for rates near 0 or 1."
        )
    return text


def group_table(cells: pd.DataFrame) -> Exhibit:
    """The scorecard, by group of cells."""
    caption = (
        f"Cells that agree (|z| up to {AGREES}) and that differ (|z| above {DIFFERS:g}). "
        "A gap is our rate less the paper's."
    )
    return plain_table(caption, summarise(cells))


def pointwise_findings(rates: pd.DataFrame) -> str:
    """Which test holds its level, and where the standard errors lose power."""
    curve = rates["n"] == CURVE_CLUSTERS
    six = rates[~curve & (rates["quantity"] == "size") & rates["method"].isin(METHODS)]
    miss = (six["rate"] - ALPHA).abs().groupby(six["method"]).mean().sort_values(kind="stable")
    few = rates[(rates["n"] == 10) & (rates["tau"] == 0.75)].set_index("method")["rate"]
    ends = rates[curve & rates["tau"].isin([0.1, 0.9])].groupby("method")["rate"].mean()
    return bullets(
        [
            "Over Figure 1's designs, the size misses 5% on average by "
            f"{_listed(miss.rename(lambda method: METHODS[method][0]))}.",
            f"With 10 clusters, {few['mammen-diverged']:.1%} of Mammen draws at the .75 quantile "
            f"diverge. Power there is {few['mammen-cv']:.3f} with critical values and "
            f"{few['mammen-se']:.3f} with standard errors, which one such draw can inflate.",
            "At the ends of Figure 2, the .1 and .9 quantiles, power averages "
            f"{_listed(ends[[f'{law}-{kind}' for kind in ('cv', 'se') for law in LAWS]])}.",
        ]
    )


def process_findings(cells: pd.DataFrame) -> str:
    """The three weights, averaged over each table."""
    cells = cells[cells["table"].isin([2, 3, 4])]
    means = cells.groupby(["quantity", "method"], sort=False)[["ours", "published"]].mean()
    return bullets(
        [
            f"Mean {quantity} is {_listed(rows['ours'].droplevel(0))}; the paper has "
            f"{', '.join(f'{rate:.3f}' for rate in rows['published'])}."
            for quantity, rows in means.groupby(level=0, sort=False)
        ]
    )


def placebo_findings(rates: pd.DataFrame) -> str:
    """The best and the worst size, and where the estimates centre."""
    values = rates.set_index(["quantity", "method"])["rate"]
    size = values["size"]
    miss = (size - ALPHA).abs().round(9)
    best, worst = (size[miss == extreme] for extreme in (miss.min(), miss.max()))
    return bullets(
        [
            f"Size is nearest to 5% at {_listed(best)} and furthest at {_listed(worst)}.",
            f"The placebo estimates average {values['mean', 'estimate']:.2f} percentile points. "
            "They need not average zero: the scores are fixed, and the treated classes always come "
            "from the same few schools. Any such offset counts against a test's size.",
        ]
    )


def r_findings(comparison: pd.DataFrame) -> str:
    """Whether R quantreg gets our answers on the same data."""
    equal = (comparison["same"] * comparison["sims"]).round()
    totals = comparison.assign(equal=equal).groupby("method", sort=False)[["equal", "sims"]].sum()
    exact = totals.drop(["boot.rq(cluster=)", "FHH, with R's own draws"])
    counts = "; ".join(
        f"{name} in {row['equal']:.0f} of {row['sims']:.0f}" for name, row in exact.iterrows()
    )
    tests = comparison.dropna(subset="R")
    gaps = (tests["ours"] - tests["R"]).abs()
    widest = tests.loc[gaps.idxmax()]
    largest = f"at most {gaps.max():.3f} ({widest['case']}, {widest['method']})"
    return (
        f"R's answer equals ours for {counts} data sets. Where a fit is not unique, as at STAR's "
        "median, two solvers can reach one objective with different residuals, and so with "
        "slightly different standard errors. `boot.rq` lets "
        "rounding decide a zero residual's score, and R's FHH draws are its own, so these two are "
        f"compared by their rates. Our rejection rates and R's differ by "
        f"{largest if gaps.max() else 'nothing'}."
    )


def r_table(comparison: pd.DataFrame) -> Exhibit:
    """qrlib beside R quantreg."""
    caption = (
        "qrlib and R quantreg on the same data: the share of data sets with the same answer, the "
        "median ratio of our critical value or standard error to R's, and both rejection rates."
    )
    frame = comparison.drop(columns="scale", errors="ignore").set_index(["case", "method"])
    return plain_table(caption, frame)
