"""The tables and the figure of the small-sample study, and how far it meets its targets."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qrlib.study.exhibits import joint
from qrlib.study.exhibits.tables import Exhibit, plain_table, rate_table

LIMIT = 0.075  # the most that a 5% test may reject
# The settings with 100 similar clusters in which the default holds its level.
SIMILAR = [
    ("paper, 100 clusters", 0.5),
    ("50 of 100 treated", 0.5),
    ("50 of 100 treated", 0.05),
    ("panel, 100 x 10", 0.5),
]


def by_setting(rates: pd.DataFrame, *groups: str) -> pd.DataFrame:
    """The groups' rates: a row for each setting and quantile, in the study's order."""
    rows = rates[rates["group"].isin(groups)]
    wide = rows.pivot(index=["setting", "tau"], columns=["quantity", "method"], values="rate")
    return wide.loc[pd.MultiIndex.from_frame(rows[["setting", "tau"]].drop_duplicates())]


def _sims(rates: pd.DataFrame) -> int:
    return int(rates.loc[rates["group"] == "main", "sims"].min())


def rejection_table(rates: pd.DataFrame) -> Exhibit:
    """Size and power, by default and with the correction."""
    wide = by_setting(rates, "main")
    columns = {
        "size, default": wide["size", "default"],
        "size, corrected": wide["size", "small_sample"],
        "at 1%, corrected": wide.get(("size at 1%", "small_sample")),  # not saved before 0.3
        "power, default": wide["power", "default"],
        "power, corrected": wide["power", "small_sample"],
        "power, ideal": wide["power", "ideal"],
        "infinite intervals": wide["infinite", "small_sample"],
    }
    columns = {name: rate for name, rate in columns.items() if rate is not None}
    return rate_table("Rejection rates of 5% tests.", _sims(rates), columns)


def warning_table(rates: pd.DataFrame) -> Exhibit:
    """How often the default warns, and how often it rejects a true null without a word."""
    wide = by_setting(rates, "main")
    columns = {
        "false rejections": wide["size", "default"],
        "of which unwarned": wide["unwarned size", "default"],
        "data sets warned": wide["warned", "default"],
        "warned when corrected": wide["warned", "small_sample"],
    }
    return rate_table(
        "The default bootstrap and its warnings, as shares of data sets.", _sims(rates), columns
    )


def limit_table(rates: pd.DataFrame) -> Exhibit:
    """The settings that break an assumption of the correction."""
    wide = by_setting(rates, "bias", "limit")
    columns = {
        "bias": wide["miss", "estimate"],
        "true sd": wide["true sd", "estimate"],
        "size, default": wide["size", "default"],
        "size, corrected": wide["size", "small_sample"],
        "warned when corrected": wide["warned", "small_sample"],
    }
    return rate_table("What the correction does not mend.", _sims(rates), columns)


def targets(rates: pd.DataFrame) -> Exhibit:
    """Each target, what was measured, and whether that meets it."""
    wide, band = by_setting(rates, "main"), by_setting(rates, "band")["band coverage"]
    power = wide["power", "small_sample"] / wide["power", "ideal"]
    at_most = {
        "corrected: largest size": (wide["size", "small_sample"].max(), LIMIT),
        "default: largest unwarned size": (wide["unwarned size", "default"].max(), LIMIT),
        "default: warned, 100 similar clusters": (wide["warned", "default"][SIMILAR].max(), 0.1),
    }
    at_least = {
        "corrected: mean of power / ideal": (power[np.isfinite(power)].mean(), 0.85),
        "corrected: band coverage, 12 clusters": (band["small_sample"].min(), 0.92),
    }
    several, counted = joint.by_question(rates), f"{len(wide)} settings"
    if len(several):  # rates saved before 0.3 have no joint tests
        unwarned = several["unwarned size"][["default", "sandwich"]]
        many = several["warned"].loc["3 slopes, 200", ["default", "sandwich"]]
        at_most |= {
            "joint, corrected: largest size": (several["size", "small_sample"].max(), joint.LIMIT),
            "joint, uncorrected: largest unwarned size": (unwarned.max(axis=None), joint.LIMIT),
            "joint, uncorrected: warned, 200 similar clusters": (many.max(), 0.1),
        }
        at_least["joint, corrected: mean of power / ideal"] = joint.power_share(rates).mean(), 0.85
        counted += f" and {len(several)} joint ones"
    rows = {name: (v, f"at most {aim}", v <= aim) for name, (v, aim) in at_most.items()}
    rows |= {name: (v, f"at least {aim}", v >= aim) for name, (v, aim) in at_least.items()}
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["measured", "target", "met"])
    return plain_table(f"The targets, over {counted}.", frame.rename_axis("measure"))


def figure(rates: pd.DataFrame) -> Figure:
    """Size and power in every setting."""
    wide = by_setting(rates, "main")
    labels = [f"{name}, $\\tau$ = {tau}" for name, tau in wide.index]
    return joint.size_and_power(
        wide, labels, f"One coefficient, {_sims(rates):,} simulations", LIMIT
    )
