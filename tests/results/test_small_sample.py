"""`bootstrap(small_sample=True)`. Its level and power are held in tests/study."""

import numpy as np
import pytest
from inference_data import clustered, panel, treated
from numpy.testing import assert_allclose
from scipy import stats

import qrlib
from qrlib.corrections.leverage import measure_leverage
from qrlib.corrections.scales import as_student, robust_covariance
from qrlib.corrections.smallsample import halfway_scores
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def corrected(formula, data, quantile=0.5, reps=199, weights=None, **options):
    fit = qrlib.quantreg(formula, data, quantile=quantile, cluster="g", weights=weights)
    return fit.bootstrap(reps, rng=0, small_sample=True, **{"n_jobs": 1} | options)


def test_scores_are_halfway_to_those_of_the_fit_without_the_cluster():
    data = treated(0, 3, 6, size=15)
    y, x, g = data.y.to_numpy(), data.assign(one=1)[["one", "d", "z"]].to_numpy(), data.g.to_numpy()
    fit = estimate(prepare(y, x, g), 0.37)
    expected = np.empty(len(y))
    for k in range(6):
        without = estimate(prepare(y[g != k], x[g != k]), 0.37, "cvxpy")
        expected[g == k] = 0.37 - (y[g == k] < x[g == k] @ without.coef)
    scores = halfway_scores([fit], measure_leverage([fit]), "simplex")[0][0]
    assert_allclose(scores, (expected + fit.dual - 0.63) / 2, atol=1e-9)
    assert np.abs(scores - fit.scores).max() > 0.4


@pytest.mark.parametrize("as_terms", [False, True])
def test_scores_cancel_within_a_cluster_that_has_its_own_effect(as_terms):
    data = panel(0, 40, 7)
    g, x = data.g.to_numpy(), data[["x"]].to_numpy()
    x, effects = (np.hstack([x, np.eye(40)[g]]), ()) if as_terms else (x, (g,))
    fit = estimate(prepare(data.y.to_numpy(), x, g, effects), 0.2)
    scores, lone, _ = halfway_scores([fit], measure_leverage([fit]), "simplex")
    assert_allclose(np.bincount(g, scores[0]), 0, atol=1e-7)
    axes = measure_leverage([fit]).moments.axes
    alone = ((axes @ lone) * axes).sum(axis=1) > (axes**2).sum(axis=1)
    assert alone.tolist() == [False] + [True] * 40 * as_terms


def test_with_many_small_clusters_it_is_the_papers_bootstrap():
    fit = qrlib.quantreg("y ~ x", clustered(0, 3000, 3), cluster="g")
    ours, paper = (fit.bootstrap(199, rng=0, small_sample=s, n_jobs=1) for s in (True, False))
    gaps = (ours.draws - paper.draws).std(axis=0) / paper.draws.std(axis=0)
    assert gaps.max() < 0.15
    assert_allclose(ours.draws.std(axis=0), paper.draws.std(axis=0), rtol=0.03)


def test_it_holds_its_level_with_few_treated_clusters_where_the_default_does_not():
    rejections = np.zeros(2)
    for seed in range(120):
        fit = qrlib.quantreg("y ~ d + z", treated(seed, 2, 16, size=20), cluster="g")
        for k, flag in enumerate((False, True)):
            boot = fit.bootstrap(99, rng=seed, small_sample=flag, n_jobs=1)
            rejections[k] += boot.test("d = 0").reject
    assert rejections[0] >= 20 and rejections[1] <= 11


def test_solvers_threads_units_and_row_order_do_not_matter():
    data = clustered(1, 8, 9).assign(w=lambda data: 1 + data.spread, pair=lambda data: data.g // 2)
    options = {"quantile": [0.3, 0.55], "reps": 6, "weights": "w"}
    base = corrected("y ~ x + noise | pair", data, **options).draws
    for other in ({"solver": "cvxpy"}, {"n_jobs": 2}):
        assert_allclose(
            corrected("y ~ x + noise | pair", data, **options, **other).draws, base, 1e-6
        )
    moved = data.assign(y=5 + 100 * data.y, x=data.x + 2000, w=7 * data.w)[::-1]
    assert_allclose(corrected("y ~ x + noise | pair", moved, **options).draws, 100 * base, 1e-6)


def test_errors_stars_and_wald_tests_agree_when_a_draw_runs_away():
    data = treated(3, 6, 12)
    fit = qrlib.quantreg("y ~ d + z", data, quantile=0.1, cluster="g")
    multipliers = np.random.default_rng(0).standard_normal((199, 12))
    multipliers[0] *= 1000
    boot = fit.bootstrap(multipliers=multipliers, small_sample=True)
    tidy = boot.tidy().set_index("term")
    assert np.abs(boot.draws[0]).max() > 100 and (tidy.std_error < 2).all()
    assert_allclose(tidy.conf_high - tidy.estimate, stats.norm.ppf(0.975) * tidy.std_error)
    assert_allclose(np.sqrt(np.diag(boot.cov_params())), tidy.std_error)
    assert np.linalg.eigvalsh(boot.cov_params()).min() > 0
    for share in (0.99, 1.01):
        null = f"d = {tidy.estimate.d + share * 1.96 * tidy.std_error.d}"
        assert boot.wald(null).reject == boot.test(null).reject == (share > 1)


def test_a_term_that_the_data_do_not_bound_is_infinite_and_spares_the_others(tmp_path):
    made = corrected("y ~ d + z", treated(0, 1, 30), quantile=[0.3, 0.6])
    made.save(tmp_path / "boot")
    boot = qrlib.load(tmp_path / "boot")
    assert boot.summary() == made.summary() and "do not bound 'd'" in boot.summary()
    for frame in (boot.tidy(), boot.bands(), boot.tidy(method="normal")):
        width = (frame.conf_high - frame.conf_low).to_numpy().reshape(2, 3)
        assert np.isinf(width[:, 1]).all() and np.isfinite(width[:, [0, 2]]).all()
    assert boot.tidy().query("term == 'd'").p_value.tolist() == [1, 1]
    assert boot.wald("d = 5", quantile=0.3).pvalue == boot.test("d = 5").pvalue == 1
    assert boot.test("d = 0, z = 0").reject and not boot.test("d >= 9, z >= 0").reject
    sums = boot.combination(["d + z", "Intercept + z"], quantile=0.3)
    assert np.isinf(sums.std_error).tolist() == [True, False]
    assert not boot.test_constant("d").reject
    assert "(inf)" in repr(boot.table()) and r"\infty" in boot.table(below="conf_int").to_latex()
    assert np.isfinite(boot.plot(bands=True).axes[1].get_ylim()).all()


def test_the_robust_covariance_of_normal_draws_is_their_covariance():
    covariance = np.array([[4.0, -1.2], [-1.2, 1.0]])
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (40_000, 1))
    assert_allclose(robust_covariance(draws)[0], covariance, rtol=0.03)


def test_each_term_is_widened_by_its_own_degrees_of_freedom():
    freedom = np.array([[3.0, 30.0]])
    draws = as_student(np.random.default_rng(0).standard_normal((100_000, 1, 2)), freedom)
    assert_allclose(np.quantile(np.abs(draws), 0.95, axis=0), stats.t.ppf(0.975, freedom), 0.02)


def test_what_it_cannot_do_says_why():
    data = panel(0, 12, 12)
    with pytest.raises(ValueError, match="small_sample must be True or False"):
        qrlib.quantreg("y ~ x", data, cluster="g").bootstrap(small_sample="yes")
