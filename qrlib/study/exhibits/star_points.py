"""Project STAR's results beside the 374 values that Figures 3 and 4 plot.

An estimate or a Powell limit has no Monte Carlo error, so its z is the gap over the precision to
which the drawing can be read. A bootstrap limit has the error of both studies' draws.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qrlib.method import band_half_width, covariance
from qrlib.star import COVARIATES
from qrlib.study.exhibits.points import published_points
from qrlib.study.exhibits.scorecard import STATED, z_score
from qrlib.study.exhibits.tables import Exhibit, plain_table
from qrlib.study.experiments.methods import ALPHA, Z

if TYPE_CHECKING:
    from qrlib.results.bootstrap import Bootstrap

TERMS = ["Intercept", *COVARIATES]
PRECISION = dict.fromkeys(COVARIATES, 0.001) | {"Intercept": 0.005}
PUBLISHED_REPS = 999
RESAMPLES = 200  # of the draws, for the Monte Carlo error of the band

MINIMISER = "R's choice among the minimisers"
REORDERED = "Powell's errors in the figure's order"
POWELL_ORDER = [1, 0, *range(10, 1, -1)]  # the first two swapped, the other nine reversed


def compare_star(boot: "Bootstrap", small: pd.DataFrame, by_r: pd.DataFrame) -> pd.DataFrame:
    """A row for each plotted value and ``reading``, with ``ours`` and ``z``.

    ``small`` is from `compare_intervals` and ``by_r`` from `crosscheck.star_against_r`. Values at
    quantiles that were not fitted are left out, as is a band over other quantiles than the paper's.
    """
    quantiles, terms = list(boot.params.columns), list(boot.params.index)
    limits = boot.conf_int(method="percentile")
    band_error = _band_error(boot.draws[:, :, terms.index("small")])
    half_widths = dict(zip(by_r.index, Z * by_r["powell"].to_numpy()[POWELL_ORDER], strict=True))
    rows = []
    for point in published_points(3, 4).to_dict("records"):
        term, tau, published = point["panel"], point["x"], point["published"]
        kind, _, side = point["series"].partition("_")
        if tau not in quantiles or (kind == "band" and quantiles != list(by_r.index)):
            continue
        error = PRECISION[term]
        if kind == "estimate":
            values = {STATED: boot.params.loc[term, tau], MINIMISER: by_r.loc[tau, term]}
        elif kind == "powell":
            shown = by_r.loc[tau, term] + half_widths[tau] * (1 if side == "high" else -1)
            values = {STATED: small.loc[tau, point["series"]], REORDERED: shown}
        elif kind == "band":
            values = {STATED: small.loc[tau, point["series"]]}
            error = band_error[quantiles.index(tau)]
        else:
            values = {STATED: limits.loc[(tau, term), point["series"]]}
        for reading, ours in values.items():
            z = (ours - published) / error
            if kind == "conf":
                draws = boot.draws[:, quantiles.index(tau), terms.index(term)]
                z = limit_z(draws, published, ALPHA / 2 if side == "low" else 1 - ALPHA / 2, error)
            rows.append(point | {"reading": reading, "ours": ours, "z": z})
    return pd.DataFrame(rows, columns=[*published_points(), "reading", "ours", "z"])


def limit_z(draws: np.ndarray, published: float, level: float, precision: float) -> float:
    """z for a percentile limit: the share of our draws below the published one, against ``level``.

    Comparing shares needs no normal distribution, and the draws of a school's effect have none.
    """
    least, most = (np.mean(draws <= published + step) for step in (-precision, precision))
    return -float(z_score(np.clip(level, least, most), len(draws), level, PUBLISHED_REPS))


def _band_error(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of the gap between two bands' limits, from (reps, quantiles) draws."""
    deviations = (draws - draws.mean(axis=0))[:, :, None]
    picks = np.random.default_rng(0).integers(len(draws), size=(RESAMPLES, len(draws)))
    widths = [band_half_width(d, covariance(d), ALPHA)[:, 0] for d in deviations[picks]]
    return np.std(widths, axis=0, ddof=1) * np.sqrt(1 + len(draws) / PUBLISHED_REPS)


def minimiser_table(points: pd.DataFrame, by_r: pd.DataFrame) -> Exhibit:
    """Where our slopes are not the figure's, R's are, and the two have the same loss."""
    slopes = points.query("figure == 3 and series == 'estimate' and panel != 'Intercept'")
    gaps = (slopes["ours"] - slopes["published"]).abs().groupby([slopes["reading"], slopes["x"]])
    largest = gaps.max().unstack(0).reindex(by_r.index, columns=[STATED, MINIMISER])
    frame = largest.set_axis(["our largest gap", "R's largest gap"], axis=1)
    frame = frame.assign(**{"our loss": by_r["loss"], "R's loss": by_r["loss"] + by_r["excess"]})
    return plain_table("The eight slopes' distance from Figure 3, and the check loss.", frame)


def powell_table(by_r: pd.DataFrame) -> Exhibit:
    """Figure 4's Powell half widths beside R's, in their own order and in the figure's."""
    limits = published_points(4).pivot(index="x", columns="series", values="published")
    widths = Z * by_r["powell by R"]
    frame = pd.DataFrame(
        {
            "by R": widths,
            "Figure 4": (limits["powell_high"] - limits["powell_low"]) / 2,
            "by R, reordered": widths.to_numpy()[POWELL_ORDER],
            "from quantile": by_r.index[POWELL_ORDER].map(str),
        }
    )
    return plain_table(
        "Half widths of Powell's interval for a small class.", frame.rename_axis("quantile")
    )


def interval_table(boot: "Bootstrap") -> Exhibit:
    """Which kind of interval Figure 3 draws."""
    published = published_points(3).query("series != 'estimate' and panel != 'Intercept'")
    misses = {}
    for method in ("percentile", "symmetric", "basic"):
        ours = boot.tidy(method=method).melt(
            ["term", "quantile", "std_error"], ["conf_low", "conf_high"], "series"
        )
        both = published.merge(
            ours, left_on=["panel", "x", "series"], right_on=["term", "quantile", "series"]
        )
        misses[method] = (((both["value"] - both["published"]) / both["std_error"]) ** 2).mean()
    caption = "How far our limits for the slopes lie from Figure 3's, in standard errors."
    return plain_table(caption, pd.Series(misses).pow(0.5).to_frame("root mean square"), 2)
