"""`bootstrap(debias=True)`. Its coverage is held in tests/study."""

import numpy as np
import pandas as pd
import pytest
from inference_data import panel
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def fitted(data, formula="y ~ x | g", quantile=0.27, **options):
    options = {"cluster": "g", "time": "t"} | options
    return qrlib.quantreg(formula, data, quantile=quantile, **options)


def debiased(fit, reps=39, **options):
    return fit.bootstrap(reps, rng=0, debias=True, n_jobs=1, **options)


def awkward():
    """Unbalanced, with gaps, one or two rows a period, weights and clusters of several units."""
    rng = np.random.default_rng(0)
    data = pd.concat([panel(seed, 30, 11, True) for seed in (0, 1)]).sample(
        frac=0.7, random_state=0
    )
    return data.assign(w=rng.uniform(1, 2, len(data)), state=data.g // 2).reset_index(drop=True)


@pytest.mark.parametrize("bounded", [False, True])
def test_estimates_and_draws_are_twice_the_panels_less_the_halves(bounded):
    data = panel(0, 30, 10, True).assign(late=lambda data: data.t >= 5)
    data["w"] = np.random.default_rng(0).uniform(1, 2, len(data))  # or solutions would be tied
    formulas = "y ~ x | g + t", "y ~ x | g:late + t"
    fits = [fitted(data, formula, [0.27, 0.55], weights="w") for formula in formulas]
    before = fits[0].params
    whole, halves = (fit.bootstrap(39, rng=0, n_jobs=1, bounded=bounded) for fit in fits)
    boot = debiased(fits[0], bounded=bounded)
    assert_allclose(boot.params, 2 * whole.params - halves.params)
    assert_allclose(boot.draws, 2 * whole.draws - halves.draws, atol=1e-8)
    assert fits[0].params.equals(before)


def test_units_are_cut_between_the_periods_nearest_their_middle_row():
    data = awkward()
    late = np.zeros(len(data), bool)
    for _, rows in data.groupby("g"):
        periods = np.sort(rows.t.unique())[::-1]
        cut = min(periods, key=lambda t: abs((rows.t < t).sum() - len(rows) / 2))
        late[rows.index] = rows.t >= cut
    options = {"weights": "w", "cluster": "state"}
    whole, halves = (
        fitted(data, **options),
        fitted(data.assign(late=late), "y ~ x | g:late", **options),
    )
    assert_allclose(debiased(whole).params, 2 * whole.params - halves.params)


@pytest.mark.parametrize("small_sample", [False, True])
def test_the_rows_order_the_kind_of_time_and_the_factors_order_play_no_part(small_sample):
    data, options = awkward(), {"weights": "w", "cluster": "state"}
    dated = data.assign(t=pd.Timestamp("1999-12-31") + pd.to_timedelta(data.t**2, "D"), g=-data.g)
    one, other = (
        debiased(fitted(rows, formula, **options), small_sample=small_sample, bounded=True)
        for rows, formula in ((data, "y ~ x | g + t"), (dated[::-1], "y ~ x | t + g"))
    )
    assert_allclose(one.params, other.params)
    assert_allclose(one.bse, other.bse, rtol=0.05)
    assert "jackknife on g" in one.summary() and "jackknife on g" in other.summary()


def test_it_removes_most_of_the_bias():
    misses = []
    for seed in range(25):
        fit = fitted(panel(seed, 600, 8, True), quantile=0.26)
        misses.append(
            [result.params.iloc[0, 0] - (1 - 0.6433) for result in (fit, debiased(fit, 2))]
        )
    plain, corrected = np.mean(misses, axis=0)
    assert plain > 0.07 and abs(corrected) < plain / 2


def test_everything_says_that_it_is_corrected_also_after_saving(tmp_path):
    data = panel(0, 40, 10, True)
    fit = fitted(data, quantile=[0.3, 0.6])
    debiased(fit, small_sample=True).save(tmp_path / "boot")
    boot = qrlib.load(tmp_path / "boot")
    label = boot.plot().get_supylabel()
    for text in (boot, boot.table(), boot.test("x"), boot.wald("x", quantile=0.3), label):
        assert "bias-corrected" in str(text)
    assert not np.allclose(boot.params, fit.params)
    for frame in (
        boot.bands(),
        boot.combination("x"),
        fit.marginal_effects("x", data, interval=boot),
    ):
        assert_allclose(frame.estimate, boot.params.loc["x"])
    with pytest.raises(ValueError, match="corrects the terms but not the fixed effects"):
        fit.predict(data, interval=boot)
    with pytest.raises(ValueError, match="what this fit's"):
        fitted(data[10:], quantile=[0.3, 0.6]).marginal_effects("x", data, interval=boot)


def test_two_way_clusters_share_their_multipliers_too():
    fit = fitted(panel(0, 30, 12), "y ~ x | g", 0.45, cluster=["g", "t"])
    plain, boot = fit.bootstrap(99, rng=0, small_sample=True), debiased(fit, 99, small_sample=True)
    assert 0.8 < boot.bse.iloc[0, 0] / plain.bse.iloc[0, 0] < 2  # independent draws would give 2.3


def test_it_warns_where_it_fails():
    def texts(data, formula="y ~ x | g", quantile=0.5):
        return debiased(fitted(data, formula, quantile), small_sample=True).warnings.iloc[-1]

    data = panel(0, 60, 10)
    assert ["too short" in text for text in texts(data, quantile=[0.1, 0.2, 0.9])] == [1, 0, 1]
    assert "single period" in texts(data.assign(t=data.t * (data.g < 30))).item()
    late = data.assign(d=(data.g < 30) & (data.t >= 5 + (data.g < 3)))
    assert "mostly between the halves" in texts(late, "y ~ x + d | g").item()


def test_what_it_cannot_do_says_why():
    data = panel(0, 30, 10).assign(d=lambda data: 1.0 * ((data.g < 15) & (data.t >= 5)))
    for fit, message in [
        (fitted(data, "y ~ x + d | g + t"), "cannot correct 'd'.*starts in the middle"),
        (fitted(data, "y ~ x"), "has none"),
        (fitted(data, time=None), "time='year'.*pupils"),
        (fitted(data, "y ~ x | t"), "nothing to split"),
    ]:
        with pytest.raises(ValueError, match=message):
            debiased(fit)
    with pytest.raises(ValueError, match="debias must be True or False"):
        fitted(data).bootstrap(debias="yes")
