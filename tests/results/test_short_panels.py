"""The warnings about short panels: a quantile beyond reach, an own lag, an effect that changes."""

import numpy as np
import pandas as pd
import pytest
from inference_data import dynamic, panel, treatment

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
SHORT, LAG, CHANGES = "The panel is too short for", "The outcome's own lag", "grows or fades"


def fitted(data, formula="y ~ x | g", quantile=0.5, **options):
    return qrlib.quantreg(formula, data, quantile=quantile, **{"cluster": "g"} | options)


def says(result, words, term="x"):
    return [words in text for text in result.warnings.loc[term]]


def test_the_quantiles_beyond_reach_are_those_that_give_one_estimate():
    taus = [0.01, 0.19, 0.21, 0.5, 0.79, 0.81, 0.99]
    with pytest.warns(UserWarning, match=f"{SHORT}.*from 0.2 to 0.8.*correlated random effects"):
        fit = fitted(panel(0, 80, 5, True), quantile=taus)
    slopes = fit.params.loc["x"]
    assert slopes[0.01] == pytest.approx(slopes[0.19]) and slopes[0.81] == pytest.approx(
        slopes[0.99]
    )
    assert says(fit.sandwich(), SHORT) == [1, 1, 0, 0, 0, 1, 1] and SHORT in fit.summary()


def test_every_method_warns_and_none_advises_another():
    fit = fitted(panel(0, 20, 4, True), quantile=0.1, time="t")
    options = {"reps": 39, "rng": 0, "n_jobs": 1}
    for result in (
        fit.bootstrap(**options),
        fit.bootstrap(small_sample=True, **options),
        fit.bootstrap(debias=True, **options),
        fit.residual_bootstrap(**options),
        fit.jackknife(n_jobs=1),
        *map(fit.sandwich, ("cluster", "qreg2", "powell", "nid")),
    ):
        assert says(result, SHORT) == [True] and says(result, "Use bootstrap") == [False]
    assert SHORT in fit.rank_test("x").warnings[0]


def test_every_question_warns_also_after_saving(tmp_path, recwarn):
    data = panel(0, 60, 4)
    fit = fitted(data, quantile=[0.1, 0.4, 0.5])
    fit.bootstrap(39, rng=0, small_sample=True, n_jobs=1).save(tmp_path / "boot")
    boot = qrlib.load(tmp_path / "boot")
    for ask in (
        lambda taus: boot.test("x", quantile=taus),
        lambda taus: boot.test_constant("x", quantile=taus),
        lambda taus: boot.wald("x", quantile=taus[0]),
        lambda taus: boot.bands(quantile=taus),
        lambda taus: boot.adjusted(quantile=taus),
        lambda taus: boot.combination("2 * x", quantile=taus),
        lambda taus: boot.difference("x", *taus),
    ):
        for taus in ([0.1, 0.5], [0.4, 0.5]):
            recwarn.clear()
            ask(taus)
            assert sum(SHORT in str(own.message) for own in recwarn) == (0.1 in taus)
    with pytest.warns(UserWarning, match=SHORT):
        fit.predict(data[:3], interval=boot)
    with pytest.warns(UserWarning, match=SHORT):
        fit.marginal_effects("x", data, interval=boot)


def test_reach_goes_by_most_rows_and_by_their_weights():
    short, long = panel(0, 60, 4), panel(1, 10, 40).eval("g = g + 100")
    alone = panel(2, 900, 1).eval("g = g + 1000")
    both = pd.concat([short.assign(w=5.0), long.assign(w=1.0)])
    for data, weights, expected in [
        (both, None, False),
        (both, "w", True),
        (both[both.g < 104], None, True),
        (pd.concat([long, alone]), None, False),
        (long.assign(w=np.where(long.t < 4, 100, 1)), "w", True),
    ]:
        assert says(fitted(data, quantile=0.9, weights=weights).sandwich(), SHORT) == [expected]
    for formula in ("y ~ x + C(g)", "y ~ 0 + C(g) + x | t", "y ~ x | t + g"):
        assert says(fitted(short, formula, [0.1, 0.25]).sandwich(), SHORT) == [True, False]


@pytest.mark.parametrize(("units", "periods"), [(200, 2), (60, 10), (12, 30)])
def test_a_lag_is_found_whatever_its_units_and_the_rows_order(units, periods):
    data = dynamic(0, units, periods).sample(frac=0.9, random_state=0)
    for rows in (
        data,
        data.assign(x=7 - 100 * data.x, g=-data.g),
        data.assign(x=(data.x + 20).astype("float32")),
        data.round(2),
    ):
        assert says(fitted(rows, "y ~ x | g + t").sandwich(), LAG) == [True]
    assert says(fitted(data, "y ~ x + C(g)").sandwich(), LAG) == [True]


def test_what_only_resembles_a_lag_is_left_alone():
    data, rng = dynamic(0, 100, 6), np.random.default_rng(1)
    counts = data.g % 30 + rng.integers(3, size=len(data))
    for rows in (
        data.assign(x=data.y + 0.1 * rng.normal(size=len(data))),
        data.assign(x=np.roll(data.y, 6)),  # a neighbour's outcome
        data.assign(x=counts, y=data.g % 30 + rng.integers(3, size=len(data))),
    ):
        assert says(fitted(rows).sandwich(), LAG) == [False]
    assert says(fitted(data, "y ~ x").sandwich(), LAG) == [False]


def test_a_lag_marks_the_terms_that_share_its_bias():
    data, noise = dynamic(0, 100, 10), np.random.default_rng(1).normal(size=(2, 1000))
    fit = fitted(data.assign(near=data.x + noise[0], apart=noise[1]), "y ~ x + near + apart | g")
    assert [LAG in text for text in fit.sandwich().warnings[0.5]] == [True, True, False]
    assert LAG in fit.rank_test("x").warnings[0] and not fit.rank_test("apart").warnings


@pytest.mark.parametrize(
    ("effect", "staggered", "least", "most"),
    [
        (lambda since: 0.2 * (since + 1), False, 16, 20),
        (lambda since: 0.2 * (since + 1), True, 16, 20),
        (lambda since: np.where(since < 2, 1.5, 0.3), False, 16, 20),
        (lambda since: 1.0, True, 0, 1),
    ],
)
def test_debias_warns_of_an_effect_that_changes(effect, staggered, least, most):
    count = 0
    for seed in range(20):
        data = treatment(seed, 300 if staggered else 120, effect, staggered)
        boot = fitted(data, "y ~ x | g + t", time="t").bootstrap(2, rng=0, debias=True, n_jobs=1)
        count += says(boot, CHANGES)[0]
    assert least <= count <= most


def test_that_warning_does_not_depend_on_units_order_or_labels():
    found = []
    for seed in range(8):
        data = treatment(seed, 60, lambda since: 0.15 * since)
        data["z"], data["w"] = np.random.default_rng(seed).uniform(1, 2, (2, len(data)))
        other = data.eval("x = 3 - 10 * x").assign(g=-data.g, y=data.y / 50)[::-1]
        for rows, formula in ((data, "y ~ x + z | g + t"), (other, "y ~ z + x | t + g")):
            fit = fitted(rows, formula, time="t", weights="w")
            found += says(fit.bootstrap(2, rng=0, debias=True, n_jobs=1), CHANGES)
    assert found[::2] == found[1::2] and len(set(found)) == 2
