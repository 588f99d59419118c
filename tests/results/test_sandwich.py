"""Sandwiches, the jackknife, the rank score test and the residual bootstrap."""

import numpy as np
import pytest
from inference_data import R_DATA, R, clustered, counts
from numpy.testing import assert_allclose
from scipy import stats

import qrlib
from qrlib.comparisons import sandwich
from qrlib.comparisons.density import density_at_zero

pytestmark = pytest.mark.filterwarnings("ignore:Too few rows")
cases = pytest.mark.parametrize(
    "case", R["cases"], ids=lambda case: f"effects={case['effects']}-weights={case['weighted']}"
)


def fit_like(case, quantile):
    formula = "y ~ x + z | f" if case["effects"] else "y ~ x + z"
    weights = "w" if case["weighted"] else None
    return qrlib.quantreg(formula, R_DATA, quantile=quantile, cluster="g", weights=weights)


@cases
def test_powell_covariance_is_r_ker(case):
    result = fit_like(case, R["taus"]).sandwich("powell")
    for tau, expected in zip(R["taus"], case["powell"], strict=True):
        assert_allclose(result.cov_params(tau).loc[["x", "z"], ["x", "z"]], expected, rtol=1e-7)
        assert_allclose(result.bse.loc[["x", "z"], tau] ** 2, np.diag(expected), rtol=1e-7)


@cases
@pytest.mark.parametrize("block", [sandwich.BLOCK, 1, 200])
def test_cluster_covariance_across_quantiles_is_r(case, block, monkeypatch):
    monkeypatch.setattr(sandwich, "BLOCK", block)
    cells = [(tau, term) for tau in R["taus"] for term in "xz"]
    covariance = fit_like(case, R["taus"]).sandwich("cluster").cov_params()
    assert_allclose(covariance.loc[cells, cells], case["cluster"], rtol=1e-6)


@pytest.mark.parametrize("kind", ["cluster", "powell"])
def test_two_sets_of_many_fixed_effects_equal_their_dummies(kind):
    rng = np.random.default_rng(0)
    data = clustered(0, clusters=150).assign(
        a=rng.integers(0, 60, 1200), b=rng.integers(0, 9, 1200), w=rng.uniform(1, 2, 1200)
    )
    options = {"quantile": [0.3, 0.6], "cluster": "g", "weights": "w"}
    absorbed = qrlib.quantreg("y ~ x + noise | a + b", data, **options)
    dummies = qrlib.quantreg("y ~ x + noise + C(a) + C(b)", data, **options)
    covariance = absorbed.sandwich(kind).cov_params()
    expected = dummies.sandwich(kind).cov_params().loc[covariance.index, covariance.index]
    assert_allclose(covariance, expected, rtol=1e-6)


def test_powell_covariance_of_sample_quantiles_is_the_textbook_one():
    data = R_DATA.sample(40_000, replace=True, random_state=0)
    data = data.assign(y=np.random.default_rng(0).normal(size=len(data)))
    taus = np.array([0.25, 0.6])
    density = stats.norm.pdf(stats.norm.ppf(taus))
    expected = np.array([[0.1875, 0.1], [0.1, 0.24]]) / np.outer(density, density) / len(data)
    result = qrlib.quantreg("y ~ 1", data, quantile=taus).sandwich("powell")
    assert_allclose(result.cov_params(), expected, rtol=0.06)


def test_intervals_wald_and_differences_are_normal_theory():
    result = fit_like(R["cases"][0], [0.25, 0.6]).sandwich()
    tidy = result.tidy(0.1)
    low, high = stats.norm.interval(0.9, tidy.estimate, tidy.std_error)
    assert_allclose(result.conf_int(0.1), np.column_stack([low, high]))
    assert_allclose(tidy.p_value, 2 * stats.norm.sf(abs(tidy.estimate / tidy.std_error)))
    assert result.wald("z", quantile=0.6).pvalue == pytest.approx(tidy.p_value.iloc[-1])

    v = np.array(R["cases"][0]["cluster"])
    gap = result.params.loc[["x", "z"], 0.25] - [1, 0]
    wald = result.wald("x = 1, z = 0", quantile=0.25)
    assert wald.statistic == pytest.approx(gap @ np.linalg.solve(v[2:4, 2:4], gap))
    assert (wald.df, wald.critical_value) == (2, pytest.approx(-2 * np.log(0.05)))
    row = result.difference("z", 0.6, 0.25).iloc[0]
    assert row.estimate == pytest.approx(result.params.loc["z"].diff().iloc[1])
    assert row.std_error**2 == pytest.approx(v[3, 3] + v[5, 5] - 2 * v[3, 5])


@cases
def test_rank_score_statistic_is_r(case):
    fit = fit_like(case, [0.27, 0.5])
    assert fit.rank_test("z", quantile=0.27).statistic == pytest.approx(case["rank_z"])
    joint = fit.rank_test(["x", "z"], quantile=0.27)
    assert joint.statistic == pytest.approx(case["rank_xz"])
    assert joint.pvalue == pytest.approx(np.exp(-case["rank_xz"] / 2))


def test_rank_score_test_without_clusters_is_rq_test_rank():
    fit = qrlib.quantreg("y ~ x + z", R_DATA, quantile=0.27)
    assert fit.rank_test("z").statistic == pytest.approx(R["rank_independent"])
    with pytest.raises(ValueError, match="leave out at least one"):
        fit.rank_test(["Intercept", "x", "z"])


@pytest.mark.parametrize("sample", R["density"], ids=lambda sample: len(sample["x"]))
def test_density_is_akj(sample):
    # akj holds its constants in single precision.
    assert density_at_zero(np.array(sample["x"])) == pytest.approx(sample["at_zero"], rel=1e-6)


def test_density_of_a_large_sample_and_of_ties():
    resid = np.random.default_rng(0).standard_cauchy(200_000)
    assert density_at_zero(resid * 1e9) == pytest.approx(1e-9 / np.pi, rel=0.03)
    assert 0.8 < density_at_zero(np.array([0.0] * 18 + [1.0, -1.0])) < np.inf
    assert density_at_zero(np.zeros(5)) == np.inf


def test_residual_bootstrap_has_the_distribution_of_boot_rq_wild():
    fit = qrlib.quantreg("y ~ x + z", R_DATA, quantile=[wild["tau"] for wild in R["wild"]])
    boot = fit.residual_bootstrap(reps=8000, rng=0, n_jobs=1)
    levels = np.arange(1, 20)[:, None] / 20
    for q, wild in enumerate(R["wild"]):
        assert_allclose(boot.bse.iloc[:, q], wild["sd"], rtol=0.04)
        below = (boot.draws[:, q, None] <= np.array(wild["quantiles"])).mean(axis=0)
        assert np.abs(below - levels).max() < 0.026  # the two-sample KS bound at 0.001


def test_jackknife_equals_refitting_without_each_cluster():
    options = {"quantile": [0.27, 0.61], "cluster": "g", "weights": "w"}
    result = qrlib.quantreg("y ~ x + z | f", R_DATA, **options).jackknife(n_jobs=1)
    refits = [
        qrlib.quantreg("y ~ x + z | f", R_DATA[R_DATA.g != g], **options).tidy().estimate
        for g in range(1, 41)
    ]
    assert_allclose(result.cov_params(), 39 * np.cov(np.transpose(refits), ddof=0), rtol=1e-6)
    assert "jackknife" in result.summary()


@pytest.mark.filterwarnings("ignore:The term 'lone' varies")
def test_jackknife_names_a_term_that_one_cluster_identifies():
    data = R_DATA.assign(lone=(R_DATA.g == 3) * 1.0)
    fit = qrlib.quantreg("y ~ x + lone", data, cluster="g")
    with pytest.warns(UserWarning, match="NaN for 'lone'"):
        result = fit.jackknife(n_jobs=1)
    assert result.tidy().p_value.isna().tolist() == [False, False, True]
    assert result.wald("x = 0").reject
    with pytest.raises(ValueError, match="'lone' has a zero or undefined"):
        result.wald("x = 0, lone = 0")


@pytest.mark.filterwarnings("ignore:The fit is perfect")
@pytest.mark.parametrize("kind", ["cluster", "powell"])
def test_a_zero_bandwidth_is_explained(kind):
    mostly_zero = counts(0).assign(y=lambda data: data.y * (data.y > 5))
    for data in (mostly_zero, counts(0).assign(y=lambda data: 1 + 2 * data.d)):
        fit = qrlib.quantreg("y ~ d", data, cluster="g")
        with pytest.warns(UserWarning, match="standard error is zero for 'Intercept'.*tied"):
            result = fit.sandwich(kind)
        assert result.tidy().notna().all(axis=None)
        assert "standard error is zero" in result.summary()


def test_unknown_kind():
    with pytest.raises(ValueError, match="kind must be one of 'cluster', 'powell'"):
        fit_like(R["cases"][0], 0.5).sandwich("hc3")
