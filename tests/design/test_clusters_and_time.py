"""Clusters made of several columns, nested ways of clustering, and the order of time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from qrlib import analysis, quantreg

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = pd.date_range("2019-06-01", periods=12, freq="MS")


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    firm, t = np.divmod(rng.permutation(480), 12)
    x, y = rng.normal(size=(2, 480))
    return pd.DataFrame({"firm": firm, "state": firm // 4, "t": t, "x": x, "y": y})


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(12) * 2.5 - 7,
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.date,
        DAYS.to_period("M"),
        DAYS - DAYS[3],
        DAYS.strftime("%Y-%m-%d"),
        [f"{day.year}m{day.month}" for day in DAYS],
        [f"wave {k}" for k in range(12)],
        [str(k) for k in range(-3, 9)],
        pd.Categorical(DAYS.strftime("%b"), DAYS.strftime("%b"), ordered=True),
        pd.Categorical(range(12), range(12)[::-1]),
    ],
)
def test_time_is_coded_in_its_order(panel, labels):
    data = panel.assign(when=pd.Series(labels).array[panel.t], y=panel.y.mask(panel.index < 5))
    for frame in (data, data.set_index("when")):
        fit = quantreg("y ~ x", frame, time="when")
        assert fit._fitted.time.tolist() == panel.t[5:].tolist()


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%b"),
        pd.Categorical(DAYS.strftime("%b")),
        [f"FY{k % 100:02}" for k in range(95, 107)],
        [f"2020.{k}" for k in range(1, 13)],
        [np.nan, *range(11)],
    ],
)
def test_time_without_a_certain_order_is_refused(panel, labels):
    with pytest.raises(ValueError, match="time column 'when'"):
        quantreg("y ~ x", panel.assign(when=pd.Series(labels).array[panel.t]), time="when")


def test_time_leaves_the_fit_alone(panel):
    plain, timed = quantreg("y ~ .", panel), quantreg("y ~ .", pl.from_pandas(panel), time="t")
    pd.testing.assert_frame_equal(plain.params, timed.params)
    assert plain._fitted.time is None


def test_pairs_cluster_as_a_column_of_the_pairs_does(panel):
    data = panel.assign(cell=panel.state * 12 + panel.t)
    typed = analysis.as_clusters("state:t,firm", data.columns)
    for pairs, column in (("state:t", "cell"), (typed, ["cell", "firm"])):
        ours, theirs = (quantreg("y ~ x", data, cluster=way) for way in (pairs, column))
        np.testing.assert_allclose(ours.sandwich().bse, theirs.sandwich().bse)
        assert "120 (state:t)" in ours.summary()
    named = data.rename(columns={"firm": "state:t"})
    assert quantreg("y ~ x", named, cluster="state:t").n_clusters == 40
    with pytest.raises(ValueError, match="cluster= names 'year'"):
        quantreg("y ~ x", data, cluster="state:year")


@pytest.mark.parametrize("ways", [["firm", "state"], ["state", "state:t"]])
def test_of_nested_ways_the_coarser_is_used(panel, ways):
    with pytest.warns(UserWarning, match="Clustered by 'state' alone"):
        fit = quantreg("y ~ x", panel, cluster=ways)
    boot, alone = (f.bootstrap(19, rng=0) for f in (fit, quantreg("y ~ x", panel, cluster="state")))
    pd.testing.assert_frame_equal(boot.bse, alone.bse)
    assert "nested" in fit.summary() and "nested" in boot.summary()
