"""Two-way clusters. `test_other_programs` holds the uncorrected sandwich to R."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.stats import norm, t

import qrlib
from qrlib.comparisons.sandwich import bandwidth
from qrlib.corrections import twoway
from qrlib.method import LAWS
from qrlib.solver.schemes import gradient

WAYS = ["firm", "year"]
pytestmark = pytest.mark.filterwarnings("ignore:.*two-way variance of", "ignore:.*Too few clusters")


def panel(seed, firms, years, shared=1.0, rows=1):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years * rows) // rows, years)

    def shock():
        common = rng.normal(size=firms)[firm] + rng.normal(size=years)[year]
        return shared * common + rng.normal(size=len(firm))

    x, z, w = shock(), shock(), rng.uniform(1, 3, len(firm))
    columns = {"y": x + shock(), "x": x, "z": z, "w": w, "f": rng.integers(0, 5, len(firm))}
    return pd.DataFrame(columns).assign(firm=firm, year=year, cell=firm * years + year)


def covariance(data, cluster, formula="y ~ x + z", quantile=0.4, **options):
    fit = qrlib.quantreg(formula, data, quantile=quantile, cluster=cluster, **options)
    return fit.sandwich().cov_params().to_numpy()


def test_the_covariance_across_quantiles_is_the_sum_of_three():
    data, options = panel(0, 30, 20, rows=2), {"quantile": [0.3, 0.7], "weights": "w"}
    firm, year, cell, both = (
        covariance(data, way, "y ~ x + z | f", **options) for way in (*WAYS, "cell", WAYS)
    )
    assert_allclose(both, firm + year - cell, rtol=1e-8)


def test_negative_directions_get_no_variance_and_a_warning():
    data, formula = panel(0, 12, 10, shared=0, rows=2), "y ~ x + z + C(f)"
    firm, year, cell = (covariance(data, way, formula) for way in (*WAYS, "cell"))
    values, vectors = eigh(firm + year - cell, cell)
    assert values.min() < 0
    back = np.linalg.inv(vectors)
    with pytest.warns(UserWarning, match="two-way variance .* negative.* at quantile 0.4"):
        found = covariance(data, WAYS, formula)
    assert_allclose(found, back.T * np.maximum(values, 0) @ back, atol=1e-10)


def test_errors_do_not_depend_on_the_other_quantiles():
    data, taus = panel(0, 12, 10, shared=0), [0.4, *np.linspace(0.11, 0.89, 20)]
    joint = covariance(data, WAYS, quantile=taus)
    assert_allclose(joint[:3, :3], covariance(data, WAYS), atol=1e-10)
    assert np.linalg.eigvalsh(joint).min() > -1e-12


@pytest.mark.filterwarnings("ignore:Clustered by")
def test_nested_clusters_are_the_larger_ones():
    data = panel(0, 30, 10)
    for inner in ("cell", "copy"):
        two = covariance(data.assign(copy=data.firm), ["firm", inner], quantile=[0.3, 0.6])
        assert_allclose(two, covariance(data, "firm", quantile=[0.3, 0.6]), atol=1e-10)


def test_linearised_draws_have_exactly_the_sandwich_covariance(monkeypatch):
    """With unit vectors for multipliers, the sum of squares of J^-1 X'(scores x w) is theirs."""
    data, taus, seen = panel(0, 12, 10, shared=0.2), [0.3, 0.4, 0.5, 0.6], []
    monkeypatch.setattr(
        twoway, "gradient", lambda fit: lambda w: seen.append(w) or gradient(fit)(w)
    )
    monkeypatch.setitem(LAWS, "normal", lambda rng, shape: np.eye(*shape))
    fit = qrlib.quantreg("y ~ x + z | f", data, quantile=taus, cluster=["year", "firm"])
    fit.bootstrap(22, multipliers="normal", n_jobs=1)
    x, moves = np.column_stack([data.x, data.z, np.eye(5)[data.f]]), []
    for tau, by_cell in zip(taus, seen, strict=True):
        resid = fit.resid[tau].to_numpy()
        bread = np.linalg.inv(x.T * norm.pdf(resid, scale=bandwidth(resid, tau)) @ x)[:, :2]
        moves.append(by_cell[:, data.year * 12 + data.firm] * (tau - (resid < 0)) @ x @ bread)
    assert_allclose(np.hstack(moves).T @ np.hstack(moves), fit.sandwich().cov_params(), atol=1e-10)


def test_draws_do_not_count_the_cells_twice():
    data = panel(1, 20, 12, shared=0, rows=20)
    fit = qrlib.quantreg("y ~ x + z", data, quantile=[0.3, 0.5, 0.7], cluster=WAYS)
    ratio = fit.bootstrap(299, rng=0, n_jobs=1).bse / fit.sandwich().bse
    assert np.mean(ratio) == pytest.approx(1, abs=0.15)  # unadjusted multipliers give about 1.4


def test_intervals_tests_and_bands_allow_for_the_fewer_clusters():
    fit = qrlib.quantreg("y ~ x", panel(0, 12, 10), cluster=WAYS)
    boot = fit.bootstrap(19, rng=0, n_jobs=1)
    normal = fit.params.T.to_numpy() + np.random.default_rng(0).normal(size=(99_999, 1, 2))
    source = boot._source
    boot = replace(boot, _source=replace(source, record=replace(source.record, draws=normal)))
    row, expected = boot.tidy().iloc[1], pytest.approx(t.ppf(0.975, 9), rel=0.01)
    assert row.std_error == pytest.approx(1, rel=0.01)
    assert row.conf_high - row.estimate == expected
    assert boot.test("x").critical_value == expected
    assert boot.bands("x").conf_high.item() == pytest.approx(row.conf_high)
    assert f"{row.conf_high:#.4g}" in boot.summary()


@pytest.mark.parametrize("bounded", [False, True])
def test_draws_are_the_same_for_any_solver_units_and_order(bounded):
    data = panel(0, 12, 10, shared=0.2)

    def draws(formula="y ~ x + z | f", cluster=WAYS, n_jobs=1, **options):
        fit = qrlib.quantreg(formula, data, quantile=[0.4, 0.55], cluster=cluster, weights="w")
        return fit.bootstrap(4, rng=0, bounded=bounded, n_jobs=n_jobs, **options).draws

    expected = draws()
    assert_allclose(draws(solver="cvxpy"), expected, atol=1e-5)
    assert np.array_equal(draws(cluster=WAYS[::-1], n_jobs=2), expected)
    recoded = draws("y ~ I(1e8 * x) + I(z + x + 2000) | f")
    assert_allclose(recoded @ [[1e8, 0], [1, 1]], expected, atol=1e-7)


def test_tests_bands_and_tables_work_after_saving(tmp_path):
    data = panel(0, 30, 12).set_index(WAYS)
    fit = qrlib.quantreg("y ~ x + z", data, quantile=[0.3, 0.6], cluster=WAYS)
    boot = fit.bootstrap(99, rng=0, n_jobs=1)
    boot.save(tmp_path / "boot")
    loaded = qrlib.load(tmp_path / "boot")
    assert loaded.summary() == boot.summary() and loaded.bands().equals(boot.bands())
    assert "12 (year) and 30 (firm)" in boot.summary() and "Two-way wild" in boot.summary()
    assert "Clusters (year),12,12\nClusters (firm),30,30" in loaded.table().to_csv()
    ratios = fit.params.loc["x"] / fit.sandwich().bse.loc["x"]
    assert loaded.test("x", weight="analytic").statistic == pytest.approx(ratios.max())


@pytest.mark.parametrize(("firms", "years", "few"), [(30, 6, "year"), (6, 30, "firm")])
def test_few_clusters_of_either_kind_are_named(firms, years, few):
    with pytest.warns(UserWarning, match=f"There are only 6 clusters by '{few}'"):
        qrlib.quantreg("y ~ x", panel(0, firms, years), cluster=WAYS)


def test_what_cannot_work_says_why():
    data = panel(0, 12, 10)
    fit = qrlib.quantreg("y ~ x", data, cluster=WAYS)
    given = np.ones((9, 10))
    for call in (
        fit.jackknife,
        lambda: fit.rank_test("x"),
        lambda: fit.bootstrap(multipliers=given),
    ):
        with pytest.raises(ValueError, match="those by 'year' and 'firm' overlap"):
            call()
    for cluster, message in [
        ([*WAYS, "f"], "one or two columns, not 3"),
        (["firm", "firm"], "twice"),
        (["firm", "yaer"], "Did you mean 'year'"),
        ([], "name of one column"),
        (data.firm, "name of one column"),
    ]:
        with pytest.raises(ValueError, match=message):
            qrlib.quantreg("y ~ x", data, cluster=cluster)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("formula", ["y ~ x + z | f", "y ~ x + z + C(cell % 13)"])
def test_corrected_draws_are_the_same_for_any_solver_and_order(formula, tmp_path):
    data = panel(0, 14, 11, shared=0.5)

    def corrected(rows=data, cluster=WAYS, **options):
        fit = qrlib.quantreg(formula, rows, quantile=[0.4, 0.55], cluster=cluster, weights="w")
        return fit.bootstrap(5, rng=0, small_sample=True, n_jobs=1, **options)

    boot = corrected()
    assert_allclose(corrected(solver="cvxpy").draws, boot.draws, atol=1e-5)
    assert_allclose(corrected(data[::-1], WAYS[::-1]).draws, boot.draws, atol=1e-7)
    boot.save(tmp_path / "boot")
    assert qrlib.load(tmp_path / "boot").bse.equals(boot.bse)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_both_sets_of_effects_corrected_draws_stay_bounded_and_near_the_truth():
    estimates, errors = [], []
    for seed in range(40):
        fit = qrlib.quantreg(
            "y ~ x | firm + year", panel(seed, 30, 12), quantile=0.25, cluster=WAYS
        )
        estimates.append(fit.params.iloc[0, 0])
        if seed < 6:
            boot = fit.bootstrap(99, rng=seed, small_sample=True, n_jobs=1)
            errors.append(boot.bse.iloc[0, 0])
            assert not boot.diverged.any()
    assert 0.9 < np.mean(errors) / np.std(estimates) < 1.5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_variance_cut_to_zero_is_no_evidence():
    fits = (qrlib.quantreg("y ~ 0 + x", panel(s, 6, 5, shared=0), cluster=WAYS) for s in range(50))
    fit = next(fit for fit in fits if fit.sandwich().bse.iloc[0, 0] == 0)
    assert fit.sandwich().tidy().p_value.item() == 1
    assert "*" not in repr(fit.sandwich().table(stars=True)).split("Observations")[0]
    assert fit.bootstrap(99, rng=0, small_sample=True).bse.iloc[0, 0] > 0.1
