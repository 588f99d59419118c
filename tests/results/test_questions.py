"""Joint tests, combinations and predictions. Their level and power are held in tests/study."""

import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference_data import clustered, treated
from numpy.testing import assert_allclose
from scipy import stats

import qrlib
from qrlib.corrections import leverage
from qrlib.corrections.scales import as_student
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
WEIGHTS = ("bootstrap", "analytic", "identity")
METHODS = ("symmetric", "percentile", "basic", "normal")


def seasons(seed, clusters, levels=6, rows=24):
    """No level of k, and neither year, does anything."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(clusters), rows)
    return pd.DataFrame(
        {
            "y": 0.45 * rng.normal(size=clusters)[g] + 0.9 * rng.normal(size=len(g)),
            "k": np.array(list("abcdefghijkl"))[np.arange(len(g)) % levels],
            "year": rng.uniform(2000, 2012, len(g)),
            "born": rng.uniform(1950, 1980, clusters)[g],
            "w": rng.uniform(1, 3, len(g)),
            "g": g,
        }
    )


def corrected(formula, data, quantile=0.5, weights=None, **options):
    fit = qrlib.quantreg(formula, data, quantile=quantile, cluster="g", weights=weights)
    options = {"reps": 199, "rng": 0, "small_sample": True, "n_jobs": 1} | options
    return fit.bootstrap(**options)


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    return result, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("clusters", "tolerance"), [(15, 1e-9), (600, 1 / leverage.POOLS)])
def test_what_clusters_are_worth_is_the_definition(weighted, clusters, tolerance):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(clusters), rng.integers(2, 9, clusters))
    x, level = rng.lognormal(size=(len(g), 3)), rng.integers(4, size=len(g))
    w = rng.uniform(1, 3, len(g)) if weighted else np.ones(len(g))
    y = rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    moments = leverage.measure_leverage(
        [estimate(prepare(y, x, g, (level,), w if weighted else None), 0.4)]
    ).moments
    r, restrictions = (
        leverage.correlation(moments.products, np.eye(1)).item(),
        rng.normal(size=(2, 3)),
    )

    full = np.hstack([x, np.eye(4)[level]])
    z = (w[:, None] * full @ np.linalg.inv(full.T * w @ full))[:, :3] @ restrictions.T
    own = [z[g == k] for k in range(clusters)]
    a = np.array([(1 - r) * v.T @ v + r * np.outer(v.sum(0), v.sum(0)) for v in own])
    turn = np.linalg.inv(np.linalg.cholesky(a.sum(0)))
    a = turn @ a @ turn.T
    squares, traces = (a**2).sum(), (np.einsum("gii->g", a) ** 2).sum()

    rows = (turn @ restrictions @ moments.axes)[None, None]
    found = leverage.count_clusters(moments, moments.products, np.eye(1), rows)
    assert 0.05 < r < 0.6
    assert 1 / found.clusters.item() == pytest.approx((squares + traces) / 6, abs=tolerance)
    assert 1 / found.trace_clusters.item() == pytest.approx(squares / 4, abs=tolerance)


def test_widening_by_polynomial_is_widening_by_chi_square():
    draws, freedom = np.ones((199, 1)), np.array([1.0, 2.7, 31.0, 1e4, 1e9])
    exact = np.hstack([as_student(draws, each) for each in freedom])
    assert_allclose(as_student(draws, freedom), exact, rtol=1e-6)


def test_a_factor_holds_its_level_where_the_default_does_not_and_says_so():
    rejections = np.zeros(2)
    for seed in range(60):
        fit = qrlib.quantreg("y ~ k", seasons(seed, 12, 8), cluster="g")
        tests = [
            fit.bootstrap(99, rng=seed, small_sample=s, n_jobs=1).test("k") for s in (False, True)
        ]
        rejections += [test.reject for test in tests]
        assert tests[0].warnings and not tests[1].warnings
    assert rejections[0] >= 12 and rejections[1] <= 5


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_joint_test_does_not_depend_on_how_it_is_written(weights):
    data, options = seasons(1, 14, rows=25), {"quantile": [0.37, 0.61], "weights": weights}
    multipliers = np.random.default_rng(0).normal(size=(99, 14))
    options |= {"reps": None, "multipliers": multipliers}
    boot = corrected("y ~ k + year + born", data, **options)
    moved = data.assign(
        k=pd.Categorical(data.k, list("dbfaec")), year=(data.year - 2005) / 7, born=data.born - 1960
    )
    other = corrected("y ~ born + year + k", moved.sample(frac=1, random_state=0), **options)
    turned = np.random.default_rng(1).normal(size=(5, 5)) @ np.eye(8)[1:6]
    for ask in (
        lambda result, null: result.test(null),
        lambda result, null: result.test(null, weight="analytic", statistic="cvm"),
        lambda result, null: result.wald(null, quantile=0.37),
    ):
        found = [ask(boot, "k"), ask(other, "k"), ask(boot, turned)]
        assert_allclose([test.statistic for test in found], found[0].statistic, rtol=1e-5)
        assert_allclose([test.critical_value for test in found], found[0].critical_value, rtol=1e-5)
    assert boot.test_constant("k").pvalue == other.test_constant("k").pvalue


def test_a_prediction_has_one_error_wherever_the_years_count_from():
    raw, errors = seasons(2, 12), []
    for data in (raw, raw.assign(year=raw.year - 2005, born=raw.born - 1960)):
        fit = qrlib.quantreg("y ~ year + born", data, cluster="g")
        boot = fit.bootstrap(199, rng=0, small_sample=True, n_jobs=1)
        errors.append(fit.predict(data.head(30), interval=boot).std_error)
    assert_allclose(*errors, rtol=1e-6)
    assert errors[0].max() < 1


def test_labels_and_the_order_of_multipliers_play_no_part():
    rng = np.random.default_rng(0)
    data = seasons(3, 40, rows=7).assign(region=lambda data: data.g // 5)
    multipliers, labels = rng.normal(size=(99, 40)), rng.permutation(40)
    formula, options = "y ~ year + born | region", {"reps": None, "quantile": 0.41}
    boot = corrected(formula, data, multipliers=multipliers, **options)
    ordered = corrected(
        formula, data, multipliers=multipliers[multipliers[:, 0].argsort()], **options
    )
    assert_allclose(ordered.tidy().iloc[:, 2:], boot.tidy().iloc[:, 2:], rtol=1e-9)
    assert ordered.test("year, born").critical_value == pytest.approx(
        boot.test("year, born").critical_value
    )
    relabelled = data.assign(g=labels[data.g], region=7 - data.region)
    other = corrected(formula, relabelled, multipliers=multipliers[:, labels.argsort()], **options)
    assert_allclose(other._source.record.draws, boot._source.record.draws, atol=1e-9)


def test_one_restriction_has_one_answer_however_it_is_asked():
    boot = corrected("y ~ year + born", seasons(4, 12), [0.3, 0.6])
    row = boot.tidy().iloc[2]
    assert_allclose(
        boot.combination("2 * born").iloc[0, 2:].astype(float),
        row[2:].astype(float) * [2, 2, 1, 2, 2],
    )
    assert boot.test("born", quantile=0.3).pvalue == row.p_value
    assert boot.bands("born", quantile=0.3).conf_low.item() == pytest.approx(row.conf_low)
    assert boot.difference("born", 0.3, 0.6).p_value.item() == boot.test_constant("born").pvalue
    joint, wald = boot.test("year, born", quantile=0.3), boot.wald("year, born", quantile=0.3)
    assert wald.statistic / wald.critical_value == pytest.approx(
        (joint.statistic / joint.critical_value) ** 2
    )


def test_more_restrictions_than_clusters():
    data = seasons(5, 6, 12, rows=120)
    boot = corrected("y ~ k", data)
    false = np.eye(12)[1:], np.linspace(0, 3, 11)
    for weight, norm in product(WEIGHTS, ("euclidean", "max")):
        assert not boot.test("k", weight=weight, norm=norm).reject
        assert boot.test(false, weight=weight, norm=norm).reject


@pytest.mark.parametrize("first", [0, 7])
def test_treated_clusters_that_stand_in_for_each_other_are_bounded_under_any_labels(first):
    g = np.repeat(np.arange(320), 5)
    data = pd.DataFrame({"g": g, "region": g // 16, "d": 1.0 * (g % 16 == first)})
    data["y"] = np.random.default_rng(0).normal(size=len(g))
    assert 0.08 < corrected("y ~ d | region", data, reps=99).bse.iloc[0, 0] < 0.25


@pytest.mark.parametrize("effects", ["", " | f"])
def test_a_fold_that_holds_all_of_a_terms_clusters_is_split(effects, monkeypatch):
    monkeypatch.setattr(qrlib.corrections.smallsample, "FOLDS", 1)
    data = treated(0, 3, 12, size=12).assign(
        f=lambda t: t.index % 3, one=lambda t: 1.0 * (t.g == 11)
    )
    errors = corrected("y ~ d + one + z" + effects, data, reps=99).bse[0.5]
    assert errors.index[np.isinf(errors)].tolist() == ["one"]


def test_whether_a_question_is_bounded_is_decided_for_that_question():
    data = treated(0, 0, 41, size=12)
    data["k"] = np.where(data.g == 0, "a", np.where(data.g % 2, "m", "n"))
    boot = corrected("y ~ k", data)
    other = corrected("y ~ k", data.assign(k=pd.Categorical(data.k, ["n", "m", "a"])))
    assert np.isinf(boot.bse).all(axis=None)
    contrast, text = said(lambda: boot.combination("k[T.m] - k[T.n]"))
    assert text == "" and contrast.std_error[0] == pytest.approx(other.bse.loc["k[T.m]", 0.5], 0.1)
    for result, weight in product((boot, other), WEIGHTS):
        test, text = said(lambda: result.test("k", weight=weight))  # noqa: B023
        assert "do not bound 1 of the 2" in text and text.startswith(test.warnings[0])
        assert test.pvalue == pytest.approx(contrast.p_value[0], abs=0.06)
    assert boot.wald("k").df == 1


def test_an_unbounded_answer_is_infinite_unstarred_and_warned_of_under_every_option():
    data = treated(0, 1, 30).assign(y=lambda data: data.y + 9 * data.d)
    boot = corrected("y ~ d + z", data)
    for alpha in (0.01, 0.05, 0.5):
        asked = [lambda m=m: boot.combination("d + z", method=m, alpha=alpha) for m in METHODS]  # noqa: B023
        asked += [lambda m=m: boot.tidy(alpha, m).iloc[[1]] for m in METHODS]  # noqa: B023
        asked += [lambda w=w: boot.bands("d", weight=w, alpha=alpha) for w in WEIGHTS]  # noqa: B023
        for frame, text in map(said, asked):
            assert frame[["conf_low", "conf_high"]].to_numpy().tolist() == [[-np.inf, np.inf]]
            assert "do not bound" in text and np.all(frame.get("p_value", 1) == 1)
    for weight in WEIGHTS:
        test = boot.test("d", weight=weight)
        assert (test.pvalue, test.critical_value) == (1, np.inf) and "do not bound" in repr(test)
    assert "*" not in repr(boot.table(terms="d", stars=True)).split("Observations")[0]


def test_a_few_lost_draws_leave_a_strict_level_unbounded_and_say_so():
    multipliers = np.random.default_rng(0).normal(size=(199, 12))
    multipliers[:5] *= 1000
    boot = corrected("y ~ d + z", treated(3, 6, 12), 0.1, reps=None, multipliers=multipliers)
    assert np.isfinite(boot.conf_int()).all(axis=None)
    for ask in (
        lambda: boot.tidy(0.01).conf_high[1],
        lambda: boot.tidy(0.01, "normal").conf_high[1],
        lambda: boot.wald("d", alpha=0.01).critical_value,
        lambda: boot.wald("d, z", alpha=0.01).critical_value,
        lambda: boot.bands(alpha=0.01).conf_high[1],
        lambda: boot.test("d, z", alpha=0.01).critical_value,
    ):
        value, text = said(ask)
        assert value == np.inf and "at the 1% level" in text


@pytest.mark.parametrize("method", ["bootstrap", "sandwich", "jackknife"])
def test_uncorrected_methods_warn_of_a_joint_test_only_where_it_is_unreliable(method):
    options = {"reps": 299, "rng": 0, "n_jobs": 1} if method == "bootstrap" else {}
    fit = qrlib.quantreg("y ~ k", seasons(0, 60, 12, rows=60), cluster="g")
    result, text = said(lambda: getattr(fit, method)(**options))
    assert text == "" and said(lambda: result.wald("k[T.b]"))[1] == ""
    test, text = said(lambda: result.wald("k"))
    assert "joint test or band is unreliable" in text and test.warnings == (text,)
    assert "small_sample=True" in test.summary() and "unreliable" in test._repr_html_()
    fit = qrlib.quantreg("y ~ k", seasons(0, 200, 4, rows=8), cluster="g")
    assert getattr(fit, method)(**options).wald("k").warnings == ()


def test_a_saved_result_answers_every_question_and_stays_small(tmp_path):
    sizes = []
    for clusters in (300, 6000):
        boot = corrected("y ~ year + born", seasons(0, clusters, rows=2), [0.3, 0.6], reps=39)
        boot.save(tmp_path / "boot")
        sizes.append((tmp_path / "boot").stat().st_size)
    loaded = qrlib.load(tmp_path / "boot")
    assert sizes[1] < 1.1 * sizes[0] < 20_000
    assert loaded.test("year, born") == boot.test("year, born")
    assert loaded.test_constant(None, weight="analytic") == boot.test_constant(
        None, weight="analytic"
    )
    assert loaded.combination("year - born").equals(boot.combination("year - born"))
    assert np.array_equal(loaded.draws, boot.draws) and not loaded.draws.flags.writeable


def test_older_files_warn_of_what_they_cannot_correct(tmp_path):
    folder = Path(__file__).parents[1] / "reference"
    first, second = (qrlib.load(folder / f"bootstrap-v{k}.qrlib") for k in (1, 2))
    second.save(tmp_path / "again")
    for boot in (second, qrlib.load(tmp_path / "again")):
        assert said(lambda: (boot.test("x"), boot.bands("x"), boot.combination("x")))[1] == ""  # noqa: B023
        assert "not corrected" in boot.test("C(g % 3)").warnings[0]
        assert "not corrected" in boot.test_constant("x").warnings[0]
        assert "not corrected" in said(lambda: boot.combination("x + Intercept"))[1]  # noqa: B023
    assert first.test("x").warnings == () and "earlier version" in first.test("x, z").warnings[0]


def test_a_pattern_names_the_terms_that_it_finds():
    boot, leads = corrected("y ~ k + year", seasons(0, 20), [0.3, 0.6]), re.compile(r"T\.[b-d]")
    names = ["k[T.b]", "k[T.c]", "k[T.d]"]
    assert boot.test(leads) == boot.test(names) and boot.wald(leads, quantile=0.3).df == 3
    assert boot.test([leads, "year = 1"]).pvalue == boot.test([*names, "year = 1"]).pvalue
    assert boot.bands([leads, re.compile("T.b")]).equals(boot.bands(names))
    assert boot.combination(leads).equals(boot.combination(names))
    assert boot.test_constant(leads) == boot.test_constant(names)
    assert boot.test(["year", re.compile("^y")]) == boot.test("year")
    named = corrected("y ~ `2019`", seasons(0, 20).rename(columns={"year": "2019"}))
    assert named.test(re.compile("^20")).pvalue == named.tidy().p_value[1]
    with pytest.raises(ValueError, match="The pattern 'lag' finds none"):
        boot.test(re.compile("lag"))


@pytest.mark.parametrize("small_sample", [False, True])
def test_adjusted_p_values_step_down_from_the_largest_statistic(small_sample):
    boot = corrected(
        "y ~ x + spread + noise", clustered(0, 30), [0.2, 0.5], small_sample=small_sample
    )
    found = boot.adjusted(["spread", "noise"])
    rows = boot.tidy().query("term in ['spread', 'noise']").reset_index(drop=True)
    pd.testing.assert_frame_equal(found.drop(columns="p_adjusted"), rows)
    assert found.p_adjusted.min() == boot.test("spread, noise", norm="max").pvalue

    draws = np.abs(boot.draws - boot.params.T.to_numpy())[:, :, 2:].reshape(199, 4)
    draws, t = (
        draws / found.std_error.to_numpy(),
        (found.estimate.abs() / found.std_error).to_numpy(),
    )
    left, previous = list(np.argsort(-t)), 0
    while left:
        previous = max(previous, (1 + (draws[:, left].max(axis=1) >= t[left[0]]).sum()) / 200)
        assert found.p_adjusted[left.pop(0)] == previous
    assert (found.p_adjusted >= found.p_value).all() and found.p_adjusted.nunique() > 1


def test_adjusted_p_values_hold_the_family_wise_error():
    """One level has an effect, so the others are judged further down the steps."""
    errors, raw, found = 0, 0, 0
    for seed in range(80):
        data = seasons(seed, 25, 8, rows=16).assign(y=lambda data: data.y + 2 * (data.k == "b"))
        rows = corrected("y ~ k", data, [0.3, 0.7], reps=99, rng=seed).adjusted("k")
        null = rows.term != "k[T.b]"
        errors += (rows.p_adjusted[null] <= 0.05).any()
        raw += (rows.p_value[null] <= 0.05).any()
        found += (rows.p_adjusted[~null] <= 0.05).all()
    assert errors <= stats.binom.ppf(0.99, 80, 0.05) < raw and found > 70


def test_a_level_that_runs_away_drags_no_other_term_along_in_any_coding():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(16), 10)
    data = pd.DataFrame({"g": g, "arm": np.array(list("abcd"))[g % 4], "x": rng.normal(size=160)})
    data["y"] = rng.normal(size=160) + rng.normal(size=16)[g]
    errors = []
    for formula, origin in product(("y ~ x + arm", "y ~ 0 + arm + x"), (0, 2000)):
        boot = corrected(formula, data.assign(x=data.x + origin), 0.107)
        errors.append(boot.bse.loc["x"].item())
    assert boot.diverged.mean() > 0.1 and errors[0] < 0.5
    assert_allclose(errors, errors[0], rtol=1e-5)


def test_a_term_is_judged_exactly_where_many_terms_leave_few_pools(monkeypatch):
    monkeypatch.setattr(leverage, "BLOCK", 1)
    data = treated(0, 0, 90, size=5).assign(u=lambda data: data.z * (data.g < 12))
    absorbed, dummies = (
        qrlib.quantreg(formula, data, cluster="g").sandwich()
        for formula in ("y ~ u | g", "y ~ u + C(g)")
    )
    count = absorbed.effective_clusters.iloc[0, 0]
    assert dummies.effective_clusters.loc["u"].item() == pytest.approx(count)
    assert f"clusters is {count:.1f}" in said(lambda: dummies.combination("3 * u"))[1]


def test_a_warning_names_both_quantiles_of_a_difference():
    errors = qrlib.quantreg("y ~ z", treated(0, 0, 8), quantile=[0.3, 0.6], cluster="g").sandwich()
    assert "'z' at quantile 0.6 less 0.3" in said(lambda: errors.difference("z", 0.6, 0.3))[1]


def test_one_sided_answers_do_not_follow_the_skewness_of_a_few_clusters():
    boot = corrected("y ~ d + z", treated(0, 3, 40), reps=1999)
    estimate, draws = boot.params.loc["d"].item(), boot.draws[:, 0, 1]
    below, above = np.abs(np.quantile(draws - estimate, [0.05, 0.95]))
    up, down = (boot.test(f"d {side} 0").critical_value for side in (">=", "<="))
    assert max(below, above) / min(below, above) > 1.3 and up == pytest.approx(down, rel=0.12)
