"""Results as a user meets them: warnings, immutability, display and plots."""

import pickle
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from inference_data import clustered, counts
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import qrlib
from qrlib.comparisons import sandwich
from qrlib.results import methods

LABEL = r"<b>$\x_1$ & co"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return qrlib.quantreg("y ~ x + spread", clustered(0), quantile=[0.75, 0.25, 0.5], cluster="g")


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(reps=99, rng=0, n_jobs=1)


@pytest.fixture(scope="module")
def tail_fit():
    data = clustered(1, clusters=80, size=20).assign(school=lambda data: data.g // 4)
    return qrlib.quantreg("y ~ x | school", data, quantile=[0.05, 0.5], cluster="g")


def test_tidy_agrees_with_the_wide_frames(fit, boot):
    for result in (boot, fit.sandwich()):
        tidy = result.tidy()
        assert " ".join(tidy) == "quantile term estimate std_error p_value conf_low conf_high"
        pd.testing.assert_frame_equal(result.params, fit.params)
        for row in tidy.itertuples():
            cell = (row.quantile, row.term)
            assert row.estimate == fit.params.at[row.term, row.quantile]
            assert row.std_error == result.bse.at[row.term, row.quantile]
            assert row.std_error**2 == pytest.approx(result.cov_params().at[cell, cell])
            assert row.conf_low == result.conf_int().at[cell, "conf_low"]


def test_results_cannot_be_changed(fit, boot):
    for array in (boot.draws, boot.diverged, pickle.loads(pickle.dumps(boot)).draws):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    for result in (boot, fit.sandwich()):
        before = result.tidy(), result.cov_params()
        for frame in (result.params, result.bse, result.cov_params(), result.conf_int()):
            frame.iloc[:] = 0.0
        assert result.tidy().equals(before[0]) and result.cov_params().equals(before[1])
        with pytest.raises(AttributeError):
            result.bse = None
    with pytest.raises(AttributeError):
        boot.test("x").pvalue = 0


def test_the_analytic_covariance_is_computed_once_and_only_if_asked(fit, monkeypatch):
    calls, real = [], sandwich.cluster_covariance
    monkeypatch.setattr(sandwich, "cluster_covariance", lambda e: calls.append(1) or real(e))
    boot = fit.bootstrap(reps=19, rng=0, n_jobs=1)
    boot.summary(), boot.test("x"), boot.bands()
    assert not calls
    boot.test("x", weight="analytic"), boot.bands(weight="analytic")
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 1}, "reps.*at least 2"),
        ({"reps": 9.5}, "reps.*integer"),
        ({"multipliers": np.ones((1, 60))}, "at least 2"),
        ({"multipliers": np.full((9, 60), np.nan)}, "must be finite"),
        ({"multipliers": np.ones((9, 59))}, "60 clusters"),
        ({"multipliers": np.ones((9, 60)), "reps": 8}, "9 rows"),
        ({"rng": "seed"}, "rng must be"),
        ({"bounded": "false"}, "bounded must be"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.bootstrap(**options)


def test_a_result_with_few_draws_still_shows(fit):
    assert "5 draws are too few" in repr(fit.bootstrap(reps=5, rng=0, n_jobs=1))


def test_divergence_warns_once_with_its_share(tail_fit):
    with pytest.warns(UserWarning) as caught:
        boot = tail_fit.bootstrap(reps=99, rng=0, n_jobs=1)
    (warning,) = caught
    assert (
        f"{boot.diverged[:, 0].mean():.1%} of the draws diverged for 'x' at quantile 0.05:"
        in str(warning.message)
    )
    assert "small_sample=True" in str(warning.message)
    assert warning.filename == __file__
    assert f"{boot.diverged[:, 0].mean():.1%} at quantile 0.05" in boot.summary()


def test_fixed_effects_at_their_bound_are_not_counted_or_warned_of(tail_fit):
    with warnings.catch_warnings(action="error"):
        boot = tail_fit.bootstrap(reps=99, rng=0, bounded=True, n_jobs=1)
    assert boot.diverged.any() and "Runaway draws  none" in boot.summary()


@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize(("bounded", "cause"), [(False, "an arbitrary cap"), (True, "the bound")])
def test_a_runaway_term_is_named(bounded, cause):
    data = clustered(0).assign(rare=lambda data: (data.g < 2) * 1.0)
    data.loc[data.g == 0, "y"] -= 20
    fit = qrlib.quantreg("y ~ x + rare", data, quantile=0.2, cluster="g")
    with pytest.warns(UserWarning, match=f"ran away.*: 'rare' at quantile 0.2\\..*{cause}"):
        fit.bootstrap(reps=99, rng=0, bounded=bounded, n_jobs=1)


@pytest.mark.parametrize("method", ["sandwich", "residual_bootstrap"])
def test_a_mass_point_warns_even_where_the_errors_look_fine(method):
    data = counts(0)
    fit = qrlib.quantreg("y ~ d", data, quantile=0.2, cluster="g")
    message = (
        f"tied with the fit for .*'d' at quantile 0.2, in {(data.y == 0).mean():.0%} of the rows"
    )
    with pytest.warns(UserWarning, match=message):
        result = getattr(fit, method)()
    assert (result.bse > 0).all(axis=None) and "tied with the fit" in result.summary()
    with pytest.warns(UserWarning, match=message):
        fit.rank_test("d")


@pytest.mark.filterwarnings("ignore:The outcome is tied")
def test_a_zero_standard_error_is_explained():
    fit = qrlib.quantreg("y ~ d", counts(0), quantile=[0.2, 0.7], cluster="g")
    with pytest.warns(UserWarning, match="zero for 'Intercept', 'd' at quantile 0.2.*tied"):
        boot = fit.bootstrap(reps=99, rng=0, n_jobs=1)
    with pytest.warns(UserWarning, match="no width"):
        assert boot.tidy().p_value.tolist()[:2] == [1, 1]
    with pytest.raises(ValueError, match=r"singular at quantile 0\.2.*'d' has a zero"):
        boot.test("d = 0")
    assert boot.test("d = 0", weight="identity").pvalue > 0


def test_labels_stay_text():
    data = clustered(0).rename(columns={"x": LABEL, "y": "$a_$", "g": "<i>"})
    fit = qrlib.quantreg(f"`$a_$` ~ `{LABEL}`", data, quantile=[0.3, 0.6], cluster="<i>")
    boot = fit.bootstrap(reps=19, rng=0, n_jobs=1)
    for result in (boot, fit.sandwich(), boot.test(f"{LABEL} = 0")):
        html, text, parser = result._repr_html_(), [], HTMLParser()
        parser.handle_data = text.append
        parser.feed(html)
        assert LABEL in "".join(text) and LABEL in result.summary()
        assert "<i>" not in html and all(piece.count("$") < 2 for piece in text)
    figure = boot.plot()
    figure.savefig(BytesIO())  # as mathematics, neither label would parse
    assert figure.axes[1].get_title() == LABEL


def test_the_plot_draws_tidy_and_the_band_in_grey(boot):
    (axes,) = boot.plot("x", bands=True).axes
    rows = boot.tidy().query("term == 'x'").sort_values("quantile")
    _, estimate, low, high = axes.lines
    assert_allclose(estimate.get_xydata(), rows[["quantile", "estimate"]])
    band = boot.bands("x").sort_values("quantile")
    assert_allclose([low.get_ydata(), high.get_ydata()], band[["conf_low", "conf_high"]].T)
    (area,) = axes.collections
    assert set(area.get_paths()[0].vertices[:, 1]) == {*rows.conf_low, *rows.conf_high}
    colours = [line.get_color() for line in axes.lines] + [area.get_facecolor()[0]]
    assert all(len(set(to_rgb(colour))) == 1 for colour in colours)


def test_solves_passed_to_cvxpy_are_reported_and_saved(fit, monkeypatch, tmp_path):
    real = methods.gradient_draws
    monkeypatch.setattr(
        methods, "gradient_draws", lambda *args, **kw: replace(real(*args, **kw), fallbacks=3)
    )
    fit.bootstrap(reps=19, rng=0, n_jobs=1).save(tmp_path / "result")
    boot = qrlib.load(tmp_path / "result")
    assert boot.fallbacks == 3 and "3 solves passed to cvxpy" in boot.summary()


def test_a_table_of_intervals_states_their_level(fit, boot):
    assert "90%, basic" in boot.table(alpha=0.1, method="basic", below="conf_int").to_html()
    assert "95%, normal" in fit.sandwich().table(below="conf_int").to_html()
