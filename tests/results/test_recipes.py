"""The recipes in docs/tables.md run as they are written, and give what they say."""

import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAGE = (Path(__file__).parents[2] / "docs" / "tables.md").read_text("utf-8")


def run(heading, **names):
    """The names after running a section's code, with few draws and a seed."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    names |= {"pd": pd, "qrlib": qrlib, "re": re}
    for code in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
        exec(code.replace("bootstrap(", "bootstrap(39, rng=0, n_jobs=1, "), names)
    plt.close("all")
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def found():
    """A reform raises y by 1 in towns and by 3 in rural places, of which each unit has both."""
    rng = np.random.default_rng(0)
    unit, year, rural, _ = np.indices((30, 10, 2, 2)).reshape(4, -1)
    start = np.array([4, 6, np.nan])[unit % 3]
    data = pd.DataFrame({"unit": unit, "year": year, "rural": rural, "start": start})
    data["reform"] = (year >= start) * 1
    noise = rng.normal(size=30)[unit] + rng.normal(size=len(data))
    return run("Recipes", data=data.assign(y=data.reform * (1 + 2 * rural) + noise))


def test_binned_periods(found):
    periods = [int(term.split("T.")[1][:-1]) for term in found.events.params.index]
    assert periods == [-3, -2, 0, 1, 2, 3]
    assert_allclose(found.events.params[0.5], [0, 0, 2, 2, 2, 2], atol=0.6)


def test_the_average_effect(found):
    (row,) = found.average.itertuples()
    assert row.estimate == pytest.approx(found.events.params[0.5].iloc[2:].mean())
    assert row.conf_low < 2 < row.conf_high


def test_the_interaction_is_the_difference_of_separate_fits(found):
    fits = [
        qrlib.quantreg("y ~ reform | unit + year", own, quantile=0.5)
        for _, own in found.data.groupby("rural")
    ]
    gap = (fits[1].params - fits[0].params).iat[0, 0]
    assert found.both.params.at["reform:rural", 0.5] == pytest.approx(gap, abs=0.1)  # not unique
    assert found.differs.reject


def test_a_least_squares_column(found):
    numbers = {"params": 1.5, "bse": 0.25, "pvalues": 0.03}  # as statsmodels holds them
    ols = SimpleNamespace(nobs=99.0, **{k: pd.Series({"reform": v}) for k, v in numbers.items()})
    text = run("Frames as models", ols=ols, boot=found.both).table.to_csv()
    for start in ("Quantile,OLS,0.5", "reform,1.500**,", "Observations,99,1200"):
        assert f"\n{start}" in text
