"""Follow each message's advice on the data that raised it. It helps, or it is not offered."""

import warnings

import numpy as np
import pandas as pd
import pytest
from inference_data import clustered, counts, dynamic, panel, treated, treatment

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
SMALL, DEBIAS, POOLED = "small_sample=True", "debias=True", "correlated random effects"


def fitted(formula, data, quantile=0.5, **options):
    return qrlib.quantreg(formula, data, quantile=quantile, **{"cluster": "g"} | options)


def boot(fit, reps=79, **options):
    return fit.bootstrap(reps, rng=0, n_jobs=1, **options)


def heard(call, *arguments, **options):
    """Everything that a call warns of, a line each."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(own.message) for own in caught]


def about(words, texts):
    """The first warning with these words."""
    return next(text for text in texts if words in text)


def widening(data):
    """A treatment that also spreads the outcome out."""
    return data.assign(y=data.y + 3 * data.x * np.random.default_rng(9).normal(size=len(data)))


def pairs():
    return treated(0, 0, 100, size=10).assign(d=lambda f: f.g % 2, pair=lambda f: f.g // 2)


def rare_tail():
    data = clustered(0, 60, 10)
    return data.assign(
        y=data.x + np.random.default_rng(1).normal(size=60)[data.g] + data.noise / 99
    )


def sandwich(kind="cluster"):
    return lambda fit: fit.sandwich(kind)


@pytest.mark.parametrize(
    ("words", "fit", "method"),
    [
        ("Too few clusters inform", lambda: fitted("y ~ d + z", treated(0, 4, 60)), boot),
        ("The fit hides", lambda: fitted("y ~ d | pair", pairs()), sandwich()),
        ("clusters reach beyond", lambda: fitted("y ~ x", rare_tail(), 0.05), boot),
        ("ignores the clusters", lambda: fitted("y ~ d", treated(0, 25, 50)), sandwich("powell")),
        ("too few rows below", lambda: fitted("y ~ x | g", panel(0, 60, 10), 0.1), sandwich()),
        ("draws diverged", lambda: fitted("y ~ x | g", panel(0, 60, 10), 0.1), boot),
        ("itself ran away", lambda: fitted("y ~ d", treated(1, 3, 30, 5), 0.1), boot),
        ("A few draws ran away", lambda: fitted("y ~ d", treated(1, 4, 30, 5), 0.1), boot),
        (
            "two-way variance",
            lambda: fitted("y ~ x + C(t)", panel(0, 30, 6), cluster=["g", "t"]),
            sandwich(),
        ),
    ],
)
def test_small_sample_ends_the_warnings_that_advise_it(words, fit, method):
    fit = fit()
    assert SMALL in about(words, heard(method, fit))
    after = " ".join(heard(boot, fit, small_sample=True))
    assert words not in after and SMALL not in after


def test_small_sample_ends_the_warning_of_a_joint_test():
    data = clustered(0, 40).assign(k=np.random.default_rng(0).integers(12, size=320))
    fit = fitted("y ~ C(k)", data)
    assert SMALL in about("A joint test", boot(fit).test("C(k)").warnings)
    assert not boot(fit, small_sample=True).test("C(k)").warnings


@pytest.mark.parametrize(
    ("periods", "advice", "reached"), [(2, "the median", 0.5), (5, "0.2", 0.2)]
)
def test_a_panel_reaches_the_quantiles_that_it_names(periods, advice, reached):
    data = panel(0, 60, periods)
    (text,) = heard(boot, fitted("y ~ x | g", data, 0.1))
    assert advice in text.partition("Use ")[2] and SMALL not in text and DEBIAS not in text
    assert not heard(
        boot, fitted("y ~ x | g", data, [reached, 1 - reached][: periods - 1]), small_sample=True
    )


def test_the_pooled_fit_finds_a_quantile_that_the_panel_cannot_reach():
    data = panel(0, 2000, 4)
    data["x"] += np.random.default_rng(1).uniform(size=2000)[data.g]
    data["mean"] = data.groupby("g").x.transform("mean")
    data["y"] = 3 * data["mean"] + (1 + data.x) * np.random.default_rng(2).normal(size=len(data))
    truth, short = -1.645, fitted("y ~ x | g", data, 0.05)
    assert POOLED in about("too short", heard(short.sandwich))
    pooled = boot(fitted("y ~ x + mean", data, 0.05))
    low, high = pooled.conf_int().loc[0.05, "x"]
    assert low < truth < high < short.params.iloc[0, 0] and (pooled.warnings == "").all(axis=None)


@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize(
    ("data", "quantile", "is_offered"),
    [
        (lambda: panel(0, 300, 10, True), 0.25, True),
        (lambda: panel(0, 600, 5, True), 0.25, False),  # the halves are too short
        (lambda: panel(0, 9000, 8, True), 0.25, False),  # what is left still matters
        (lambda: widening(treatment(0, 200, np.ones_like)), 0.25, True),
        (lambda: widening(treatment(0, 200, np.ones_like, start=6)), 0.25, False),
        (lambda: widening(treatment(0, 200, lambda since: since)), 0.25, False),
        (lambda: dynamic(0, 100, 10), 0.5, True),
        (lambda: dynamic(0, 10, 20), 0.5, True),
        (lambda: dynamic(0, 100, 10), 0.15, False),
        (lambda: dynamic(0, 100, 4), 0.5, False),
    ],
)
def test_debias_is_advised_just_where_it_works(data, quantile, is_offered, time):
    data = data()
    (text,) = [
        t for t in heard(fitted("y ~ x | g + t", data, quantile, time=time).sandwich) if "bias" in t
    ]
    assert (DEBIAS in text) == is_offered
    fit = fitted("y ~ x | g + t", data, quantile, time="t")
    try:
        works = not any("bias" in t or "halves" in t for t in heard(boot, fit, 2, debias=True))
    except ValueError:
        works = False
    assert works == is_offered


def test_debias_cures_a_lag():
    fit = fitted("y ~ x | g", dynamic(0, 200, 10), time="t")
    plain, cured = (boot(fit, small_sample=True, debias=debias) for debias in (False, True))
    low, high = cured.conf_int().iloc[0]
    assert plain.conf_int().iloc[0, 1] < 0.5 and low < 0.5 < high and not cured.warnings.iloc[0, 0]


def test_what_debias_advises():
    def texts(data, formula="y ~ x | g + t", **options):
        return heard(boot, fitted(formula, data, time="t"), small_sample=True, **options)

    late = panel(0, 60, 10).assign(x=lambda f: 1.0 * (f.g < 30) * (f.t >= 5 + (f.g < 3)))
    for data in (treatment(0, 60, lambda since: since), late):
        assert "without debias" in about("unreliable", texts(data, debias=True))
        assert not texts(data)
    coarse = panel(0, 60, 10).assign(t=lambda data: data.t * (data.g < 30))
    assert "leave out those" in about("single period", texts(coarse, "y ~ x | g", debias=True))
    assert not texts(coarse[coarse.g < 30], "y ~ x | g", debias=True)
    (text,) = texts(panel(0, 60, 3), debias=True)
    assert "too short" in text and POOLED in text and "nearer the median" not in text


def test_nearer_the_median_is_advised_only_if_the_median_will_do():
    data = treated(0, 0, 60, 1)
    assert "nearer the median" in about("rows lie beyond", heard(fitted, "y ~ z", data, 0.05))
    assert not heard(fitted, "y ~ z", data, 0.3)
    for quantile in (0.3, 0.5):
        assert "nearer" not in about("rows lie beyond", heard(fitted, "y ~ z", data[:10], quantile))
    alone = fitted("y ~ d", treated(0, 1, 30))
    assert "nearer" not in about("do not bound", heard(boot, alone, small_sample=True))


def test_a_larger_alpha_bounds_an_interval():
    result = boot(fitted("y ~ d", treated(1, 5, 30, 8), 0.1), 999, small_sample=True)
    assert "larger alpha" in about("at the 0.1% level", heard(result.conf_int, 0.001))
    assert np.isfinite(result.conf_int(0.1)).all(axis=None)


def test_other_quantiles_are_advised_only_if_some_are_free_of_ties():
    data = clustered(0, 100).assign(d=lambda data: data.g % 2, y=lambda data: data.y.clip(lower=-2))
    assert "away from the ties" in about("tied with", heard(fitted("y ~ d", data, 0.1).sandwich))
    assert "further from" in about("limit", heard(fitted("y ~ x", data, 0.3).sandwich))
    assert not heard(fitted("y ~ d", data, 0.8).sandwich) + heard(
        fitted("y ~ x", data, 0.8).sandwich
    )
    assert "use quantiles" not in about("tied with", heard(fitted("y ~ d", counts(0)).sandwich))


def test_removing_single_rows_and_sorting_crossed_quantiles():
    data = pd.concat([panel(0, 30, 6), panel(1, 1, 1).assign(g=99)])
    assert "removing it" in about("only one row", heard(fitted, "y ~ x | g", data))
    assert not heard(fitted, "y ~ x | g", data[:-1])
    fit, far = fitted("y ~ x", panel(0, 50, 6, True), [0.3, 0.7]), pd.DataFrame({"x": [-50.0]})
    assert "rearrange=True" in about("cross", heard(fit.predict, far))
    assert not heard(fit.predict, far, rearrange=True)


def test_what_the_errors_advise():
    data = panel(0, 30, 10).assign(w=2.0, chance=np.random.default_rng(0).uniform(size=300))
    fit, crossed = fitted("y ~ x | g", data, time="t"), fitted("y ~ x", data, cluster=["g", "t"])
    weighted, debiased = fitted("y ~ x", data, weights="w"), boot(fit, debias=True)
    many = boot(fitted("y ~ C(k)", data.assign(k=np.arange(300) % 23)), 20)
    signs = np.random.default_rng(0).choice([-1, 1], (39, 30))

    def debias(formula, time="t"):
        return lambda: boot(fitted(formula, data, time=time), 2, debias=True)

    for fails, advice, works in [
        (debias("y ~ x"), "after the bar", debias("y ~ x | g")),
        (debias("y ~ x | g", None), "random numbers", debias("y ~ x | g", "chance")),
        (debias("y ~ x + C(t) | g"), "belong after the bar", debias("y ~ x | g + t")),
        (
            lambda: fit.predict(data, interval=debiased),
            "marginal_effects",
            lambda: fit.marginal_effects("x", data, interval=debiased),
        ),
        (crossed.jackknife, r"sandwich\(\)", crossed.sandwich),
        (lambda: crossed.rank_test("x"), r"test\(\)", lambda: boot(crossed).test("x")),
        (lambda: weighted.sandwich("qreg2"), "kind='cluster'", weighted.sandwich),
        (
            lambda: boot(fit, multipliers=signs),
            "Leave reps out",
            lambda: boot(fit, None, multipliers=signs),
        ),
        (lambda: many.test("C(k)"), "identity", lambda: many.test("C(k)", weight="identity")),
        (lambda: many.conf_int(0.02), "reps=49", lambda: boot(fit, 49).conf_int(0.02)),
        (lambda: debiased.wald("x >= 0"), r"test\(\) takes", lambda: debiased.test("x >= 0")),
        (fitted("y ~ 1 | t", data).sandwich, r"inside C\(\)", fitted("y ~ C(t)", data).sandwich),
    ]:
        with pytest.raises(ValueError, match=advice):
            fails()
        assert works() is not None
