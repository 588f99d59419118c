"""Bootstrap intervals, tests and bands: their definitions, agreement, level and power."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from inference_data import clustered, counts
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import mahalanobis

import qrlib
from qrlib.method import critical_value, p_value

TAUS = [0.2, 0.4, 0.6, 0.8]
WEIGHTS = ["bootstrap", "analytic", "identity"]
METHODS = ["symmetric", "percentile", "basic", "normal"]


def fit_to(data, formula="y ~ x + spread + noise"):
    return qrlib.quantreg(formula, data, quantile=TAUS, cluster="g")


@pytest.fixture(scope="module")
def fit():
    return fit_to(clustered(0))


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(reps=199, rng=0, n_jobs=1)


def excludes_zero(frame):
    return (frame.conf_low > 0) | (frame.conf_high < 0)


def test_critical_rank_is_exact_where_floating_point_is_not():
    for percent in range(1, 100):
        for reps in (20, 50, 100, 199, 300, 1000):
            rank = math.ceil((1 - Fraction(percent, 100)) * reps)
            for alpha in (percent / 100, 1 - (100 - percent) / 100):
                assert critical_value(np.arange(reps, 0, -1), alpha) == rank


def test_p_value_counts_ties():
    assert p_value(np.array([0.1, 0.3, 0.3, 0.4]), 0.1 + 0.2) == 4 / 5


def test_errors_and_intervals(boot):
    draws, estimate = boot.draws.reshape(199, -1), boot.tidy().estimate.to_numpy()
    assert_allclose(boot.cov_params(), np.cov(draws.T))
    assert_allclose(boot.cov_params(0.4), np.cov(boot.draws[:, 1].T))
    assert_allclose(boot.bse.T, boot.draws.std(axis=0, ddof=1))
    ordered, half = np.sort(draws, axis=0), np.sort(abs(draws - estimate), axis=0)[189]
    expected = {
        "symmetric": (estimate - half, estimate + half),
        "percentile": (ordered[4], ordered[194]),
        "basic": (2 * estimate - ordered[194], 2 * estimate - ordered[4]),
        "normal": stats.norm.interval(0.95, estimate, draws.std(axis=0, ddof=1)),
    }
    for method, ends in expected.items():
        assert_allclose(boot.conf_int(0.05, method).T, ends)


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("statistic", ["ks", "cvm"])
def test_algorithm_3_4_against_mahalanobis_distances(fit, boot, weight, statistic):
    matrix, value = np.array([[0, 1, 0, -1], [0, 0, 0, 1.0]]), np.array([1, 0])
    sizes = []
    for q in (0, 2, 3):
        source = fit.sandwich() if weight == "analytic" else boot
        omega = matrix @ source.cov_params(TAUS[q]).to_numpy() @ matrix.T
        inverse = 60 * np.eye(2) if weight == "identity" else np.linalg.inv(omega)
        centre = matrix @ fit.params[TAUS[q]]
        points = [value, *boot.draws[:, q] @ matrix.T]
        sizes.append([mahalanobis(point, centre, inverse) for point in points])
    observed, *others = np.max(sizes, 0) if statistic == "ks" else np.mean(np.square(sizes), 0)
    result = boot.test(
        "x - noise = 1, noise = 0", quantile=[0.2, 0.6, 0.8], weight=weight, statistic=statistic
    )
    assert result.statistic == pytest.approx(observed)
    assert result.critical_value == pytest.approx(sorted(others)[189])
    assert result.pvalue == (1 + sum(other >= observed for other in others)) / 200


def test_wald_is_the_squared_statistic_at_one_quantile(boot):
    wald, test = (method("x = 1, noise", quantile=0.4) for method in (boot.wald, boot.test))
    assert wald.statistic == pytest.approx(test.statistic**2)
    assert wald.pvalue == pytest.approx(stats.chi2.sf(wald.statistic, 2))


def test_one_sided_statistic_is_the_worst_violation(boot):
    t = (boot.params / boot.bse).loc["spread"]
    assert boot.test("spread >= 0").statistic == pytest.approx(-t.min())
    assert boot.test("spread <= 0").statistic == pytest.approx(t.max())
    assert boot.test("x >= 0").pvalue == 1
    assert not boot.test("0 <= x <= 2").reject


def test_difference_matches_the_constancy_test_at_two_quantiles(boot):
    row = boot.difference("noise", 0.8, 0.2).iloc[0]
    assert row.estimate == pytest.approx(
        boot.params.at["noise", 0.8] - boot.params.at["noise", 0.2]
    )
    assert row.std_error == pytest.approx(np.std(boot.draws[:, 3, 3] - boot.draws[:, 0, 3], ddof=1))
    for weight in WEIGHTS:
        assert boot.test_constant("noise", quantile=[0.2, 0.8], weight=weight).pvalue == row.p_value


def test_analytic_weight_of_a_contrast_uses_the_covariance_across_quantiles(fit, boot):
    row = fit.sandwich().difference("spread", 0.8, 0.2).iloc[0]
    result = boot.test_constant("spread", quantile=[0.2, 0.8], weight="analytic")
    assert result.statistic == pytest.approx(abs(row.estimate) / row.std_error)


@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_joint_band_is_the_set_of_functions_not_rejected(boot, weight):
    band = boot.bands(["noise", "x"], weight=weight).set_index(["quantile", "term"])
    for cell in band.index:
        for stretch in (0.999, 1, 1.001):
            null = band.estimate.copy()
            null[cell] += stretch * (band.conf_high[cell] - null[cell])
            hypothesis = (np.eye(4)[[3, 1]], null.xs)
            result = boot.test(hypothesis, weight=weight, norm="max")
            assert result.reject == (result.pvalue <= 0.05) == (stretch > 1)


@pytest.mark.filterwarnings("ignore:.*(standard error is zero|no width|is tied)")
@pytest.mark.parametrize("seed", range(3))
def test_p_values_intervals_tests_and_bands_agree_on_tied_data(seed):
    data = counts(seed).assign(y=lambda data: 0.1 * data.y + 0.7)
    fit = qrlib.quantreg("y ~ d + e", data, quantile=[0.5, 0.7, 0.9], cluster="g")
    boot = fit.bootstrap(reps=199, rng=seed, n_jobs=1)
    for alpha in (0.01, 0.05, 0.1, 0.2, 0.5):
        for method in METHODS:
            tidy = boot.tidy(alpha, method)
            assert (excludes_zero(tidy) == (tidy.p_value <= alpha)).all()
        for row in boot.tidy(alpha).query("std_error > 0").itertuples():
            test = boot.test(row.term, quantile=row.quantile, alpha=alpha)
            band = boot.bands(row.term, quantile=row.quantile, alpha=alpha)
            assert test.pvalue == row.p_value
            assert test.reject == excludes_zero(row) == excludes_zero(band).item()


def test_the_one_rank_window_warns_and_names_a_cure(fit):
    boot = fit.bootstrap(reps=200, rng=0, n_jobs=1)
    estimate = boot.params.at["x", 0.2]
    ordered = np.sort(abs(boot.draws[:, 0, 1] - estimate))
    inside, beyond = (estimate + ordered[k : k + 2].mean() for k in (189, 190))
    with pytest.warns(UserWarning, match="reps=219") as caught:
        result = boot.test(f"x = {inside}", quantile=0.2)
    assert (result.reject, result.pvalue, caught[0].filename) == (True, 11 / 201, __file__)
    with warnings.catch_warnings(action="error"):
        assert boot.test(f"x = {beyond}", quantile=0.2).pvalue == 10 / 201


@pytest.mark.parametrize("weight", ["bootstrap", "analytic"])
def test_units_change_no_test(boot, weight):
    data = clustered(0).assign(x=lambda d: d.x * 1e9, noise=lambda d: d.noise * 1e-9)
    scaled = fit_to(data).bootstrap(reps=199, rng=0, n_jobs=1)
    for norm in ("euclidean", "max"):
        expected = boot.test("x = 1, noise = 0", weight=weight, norm=norm)
        result = scaled.test("x = 1e-9, noise = 0", weight=weight, norm=norm)
        assert result.statistic == pytest.approx(expected.statistic)
        assert result.pvalue == expected.pvalue


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda boot: boot.test("nois = 0"), "Unknown term 'nois'. Did you mean 'noise'"),
        (lambda boot: boot.bands(["x", "age"]), "Unknown term 'age'"),
        (lambda boot: boot.bands([]), "terms is empty"),
        (lambda boot: boot.test("x", quantile=0.5), "quantile 0.5 was not fitted"),
        (lambda boot: boot.test("x", quantile=[0.2, 0.2]), "0.2 more than once"),
        (lambda boot: boot.test("x", alpha=0.001), "Too few draws.*reps=999"),
        (lambda boot: boot.bands("x", alpha=0.001), "Too few draws"),
        (lambda boot: boot.conf_int(0.005, "basic"), "Too few draws.*reps=399"),
        (lambda boot: boot.conf_int(95), "alpha must lie"),
        (lambda boot: boot.conf_int(method="bca"), "method must be one of"),
        (lambda boot: boot.test("x", weight="none"), "weight must be one of"),
        (lambda boot: boot.test("x", norm="l1"), "norm must be one of"),
        (lambda boot: boot.test("x", statistic="ad"), "statistic must be one of"),
        (lambda boot: boot.wald("x"), "one quantile"),
        (lambda boot: boot.wald("x >= 0", quantile=0.2), "equalities only"),
        (lambda boot: boot.test_constant("x", quantile=0.2), "at least two quantiles"),
        (lambda boot: boot.difference("x", 0.2, 0.2), "two different quantiles"),
    ],
)
def test_mistakes_are_named(boot, call, message):
    with pytest.raises(ValueError, match=message):
        call(boot)


def test_a_singular_weight_is_named(fit):
    boot = fit.bootstrap(reps=3, rng=0, n_jobs=1)
    with pytest.raises(ValueError, match=r"singular at quantile 0\.4.*'x', 'spread', 'noise'"):
        boot.wald("x, spread, noise", quantile=0.4)


def test_level_and_power_with_100_clusters():
    sims, level, power = 200, [], []

    def truth(tau):
        return f"spread = {3 * stats.norm.ppf(tau)}"

    for seed in range(sims):
        boot = fit_to(clustered(seed, clusters=100, size=20)).bootstrap(reps=99, rng=seed, n_jobs=1)
        for rejections, null, joint, constant, sign in (
            (level, truth, "x = 1, noise = 0", "x", "noise >= 0"),
            (power, "spread = 0", "x = 1.7, noise = 0", "spread", "spread >= 0"),
        ):
            tests = [boot.test(null, alpha=0.1, weight=weight) for weight in WEIGHTS]
            tests += [
                boot.test(joint, alpha=0.1),
                boot.test(joint, alpha=0.1, norm="max"),
                boot.test(joint, alpha=0.1, statistic="cvm"),
                boot.test_constant(constant, alpha=0.1),
                boot.test_constant(constant, alpha=0.1, statistic="cvm"),
                boot.test(sign, alpha=0.1),
            ]
            rejections.append([test.reject for test in tests])
    assert_allclose(np.mean(level, axis=0), 0.1, atol=3.5 * math.sqrt(0.1 * 0.9 / sims))
    assert np.mean(power, axis=0).min() > 0.8
