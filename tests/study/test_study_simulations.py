"""The simulations draw the stated data, and their short cuts give what the long way gives."""

import copy
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrlib
from qrlib.solver.draws import gradient_draws, named_law
from qrlib.solver.estimate import estimate
from qrlib.star import COVARIATES
from qrlib.study.engine.findings import SAMPLE, Settings, mean_rates
from qrlib.study.experiments import (
    crosscheck,
    dgp,
    discrepancies,
    placebo,
    pointwise,
    process,
    tails,
)

RATES = Path(__file__).parents[2] / "results/paper/rates"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of few clusters and divergence


def simulated_fit(design, quantiles, rng):
    y, x, cluster = dgp.draw_data(design.n, design.rho, design.c_max, rng)
    data = pd.DataFrame({"y": y, "x": x[:, 1], "square": x[:, 2], "g": cluster})
    return qrlib.quantreg("y ~ x + square", data, quantile=list(quantiles), cluster="g")


def rejections(result, term):
    rows = result.tidy().query("term == @term")
    return list((rows["conf_low"] > 0) | (rows["conf_high"] < 0))


@pytest.mark.parametrize(("rho", "expected"), [(0.0, 0.0), (0.3, 0.3), (0.9, 2.62 / 3)])
def test_data_have_the_stated_moments(rho, expected):
    y, x, cluster = dgp.draw_data(100_000, rho, 9, np.random.default_rng(0))
    sizes = np.bincount(cluster)
    first = np.cumsum(sizes) - sizes
    u = (y - x[:, 1]) / (0.1 + x[:, 2])
    noise = x[:, 2] * u
    assert np.bincount(sizes) / len(sizes) == pytest.approx([0] * 5 + [0.2] * 5, abs=0.01)
    assert [x[:, 1].var(), 3 * u.var(), noise.var()] == pytest.approx([1, 1, 1], abs=0.04)
    assert np.corrcoef(x[first, 1], x[first + 1, 1])[0, 1] == pytest.approx(rho, abs=0.02)
    assert np.corrcoef(noise[first], noise[first + 1])[0, 1] == pytest.approx(expected, abs=0.03)
    for tau in (0.1, 0.75):
        below = y < x @ dgp.true_coefficients(tau)
        for rows in (x[:, 2] < 0.1, x[:, 2] > 1):
            assert below[rows].mean() == pytest.approx(tau, abs=0.01)


def test_designs_are_the_papers():
    by_size = pointwise.TABLE_ROWS["c_max"]
    assert [(n, dgp.size_variance(c)) for n, _, c in by_size] == [(36, 2), (19, 24), (15, 52)]
    assert len(pointwise.designs(299)) == 10 + 10 + 11 - 1 + 1  # two panels meet; Figure 2
    assert len(pointwise.POWER_CURVE) == 17
    students = placebo.regular_classes()
    assert (len(students), students["classroom"].nunique()) == (4026, 194)
    assert sorted(map(len, placebo.candidates())) == [2] * 16 + [3] * 2
    treated = students[placebo.assign(np.random.default_rng(0)) == 1]
    assert treated["school"].nunique() == treated["classroom"].nunique() == 18
    assert not treated["regaide"].any()


@pytest.mark.parametrize("seed", range(6))
def test_pointwise_decisions_are_those_of_the_public_interface(seed):
    design, rng = pointwise.Design(20, 0.5, 15, 99), np.random.default_rng(seed)
    ours = pointwise.simulate(design, copy.deepcopy(rng))
    fit = simulated_fit(design, design.quantiles, rng)
    expected = {}
    for law in design.laws:
        boot = fit.bootstrap(reps=99, rng=rng, multipliers=law)
        expected[f"{law}-cv"] = rejections(boot, "square")
        expected[f"{law}-se"] = list((fit.params / boot.bse).loc["square"].abs() > 1.959964)
    expected["fhh"] = rejections(fit.residual_bootstrap(reps=99, rng=rng), "square")
    expected["analytic-cluster"] = rejections(fit.sandwich("cluster"), "square")
    expected["powell"] = rejections(fit.sandwich("powell"), "square")
    expected["rank-score"] = [fit.rank_test("square", quantile=q).reject for q in design.quantiles]
    assert {name: [ours[f"{q}/{name}"] for q in design.quantiles] for name in expected} == expected


@pytest.mark.parametrize("seed", range(6))
def test_process_decisions_are_those_of_the_public_interface(seed):
    design, rng = process.Design(15, 0.2, 15, 39), np.random.default_rng(seed)
    ours = process.simulate(design, copy.deepcopy(rng))
    boot = simulated_fit(design, process.QUANTILES, rng).bootstrap(reps=39, rng=rng)
    for weight in ("bootstrap", "analytic", "identity"):
        assert ours[f"size/{weight}"] == boot.test("x = 1", weight=weight).reject
        assert ours[f"power/{weight}"] == boot.test("x = 0", weight=weight).reject
        band = boot.bands(["x", "square"], weight=weight)
        slope = band["quantile"].map(lambda tau: dgp.true_coefficients(tau)[2])
        truth = slope.where(band["term"] == "square", 1.0)
        covered = truth.between(band["conf_low"], band["conf_high"]).all()
        assert ours[f"coverage/{weight}"] == covered


def test_the_placebo_shift_stands_for_raising_the_scores():
    rng = np.random.default_rng(3)
    ours = placebo.simulate(placebo.Design(20), copy.deepcopy(rng))
    students = placebo.regular_classes().assign(small=placebo.assign(rng))
    students["score"] += placebo.EFFECT * students["small"]
    formula = f"score ~ {' + '.join(COVARIATES)} | school"
    fit = qrlib.quantreg(formula, students, cluster="classroom")
    assert fit.params.loc["small", 0.5] == pytest.approx(ours["mean/estimate"] + placebo.EFFECT)
    assert fit.bootstrap(reps=20, rng=rng).bse.loc["small", 0.5] == pytest.approx(
        ours["mammen error"]
    )
    assert fit.sandwich("powell").bse.loc["small", 0.5] == pytest.approx(ours["powell error"])
    assert fit.rank_test("small").statistic == pytest.approx(ours["rank statistic for power"])


def test_the_16_schools_are_the_main_placebo_without_two_schools():
    rng, students = np.random.default_rng(3), placebo.regular_classes()
    ours = discrepancies.simulate_sixteen(placebo.Design(20), copy.deepcopy(rng))
    classes = students.query("regaide == 0").groupby("school")["classroom"].nunique()
    students = students.assign(
        small=placebo.assign(rng) * students["school"].map(classes).eq(2),
        run=np.sort(students["classroom"]),
    )
    assert students.query("small == 1")["school"].nunique() == 16
    formula = f"score ~ {' + '.join(COVARIATES)} | school"
    fit, runs = (qrlib.quantreg(formula, students, cluster=name) for name in ("classroom", "run"))
    expected = {
        f"{discrepancies.SIXTEEN}/mammen error": fit.bootstrap(reps=20, rng=rng),
        f"{discrepancies.SIXTEEN}/analytic-cluster error": fit.sandwich(),
        f"{discrepancies.SIXTEEN_UNSORTED}: analytic-cluster error": runs.sandwich(),
    }
    for name, result in expected.items():
        assert ours[name] == pytest.approx(result.bse.loc["small", 0.5])
    tests = [name for name in ours if re.match(f"{discrepancies.SIXTEEN}/(size|power)/", name)]
    assert len(tests) == 20


def test_solving_only_divergent_draws_again_gives_the_bounded_bootstrap():
    rng = np.random.default_rng(0)
    fit = estimate(tails.school_problem(rng), 0.1)
    multipliers = rng.standard_normal((60, fit.problem.n_clusters))
    deviations, shares = tails.both_bootstraps(fit, multipliers, 0)
    assert 0 < shares["diverged"] < 1
    for name, bounded in (("paper", False), ("bounded", True)):
        whole = gradient_draws([fit], 60, rng, multipliers, bounded=bounded)
        assert deviations[name] == pytest.approx(whole.values[:, 0, 0] - fit.coef[0], abs=1e-7)
    assert not np.allclose(deviations["paper"], deviations["bounded"])


def test_readings_change_only_the_scores_of_zero_residuals():
    design, rng = pointwise.Design(10, 0.5, 15, 20, (0.75,)), np.random.default_rng(0)
    main, side = (
        f(design, copy.deepcopy(rng))
        for f in (pointwise.simulate, discrepancies.simulate_pointwise)
    )
    (fit,) = pointwise.fit(design, rng)
    (negative,) = discrepancies.rescore([fit], rng)["zeros count as negative"]
    assert list(negative.scores[negative.scores != fit.scores]) == [-0.25] * 3
    assert side["zeros count as negative/estimate 0.75"] == main["estimate 0.75"]
    assert side["zeros count as negative/webb typical deviation"] != main["webb typical deviation"]


def test_rates_count_only_the_designs_that_ran_a_method():
    records = pd.DataFrame(
        {"n": [1, 1, 2, 2], "sim": [0, 1] * 2, "a/b": [1, 0, 1, 1], "a/c": [0, 0, None, None]}
    )
    rates = mean_rates(records.assign(other=9.0), ["n"], ["quantity", "method"])
    assert rates.to_numpy().tolist() == [
        [1, "a", "b", 0.5, 2],
        [2, "a", "b", 1.0, 2],
        [1, "a", "c", 0.0, 2],
    ]


def test_r_gives_our_answers_on_the_simulated_data():
    comparison = crosscheck.against_r(5)
    exact = ~comparison["method"].str.contains("boot.rq|FHH")
    unique = (comparison["case"] != "placebo") | (comparison["method"] == "rq objective")
    assert list(comparison["same"][exact & unique]) == [1.0] * 21
    placebo_errors = comparison[exact & ~unique]["median ratio"].dropna()
    assert list(placebo_errors) == pytest.approx([1, 1], abs=0.05)


def test_the_nearer_row_moves_only_divergent_draws():
    rng = np.random.default_rng(1)
    fits = pointwise.fit(pointwise.Design(10, 0.5, 15, 200, (0.1,)), rng)
    weights = named_law("webb")(rng, (200, 10))
    paper = gradient_draws(fits, 200, rng, weights)
    nearer = discrepancies.nearer_row_draws(fits, weights)
    stopped = nearer.diverged[:, 0]
    assert 0 < paper.diverged.sum() <= stopped.sum() < 200
    assert nearer.values[~stopped] == pytest.approx(paper.values[~stopped])
    sizes = np.bincount(fits[0].problem.cluster)
    shrinkage = np.abs(nearer.values[stopped]).max() / np.abs(paper.values[stopped]).max()
    assert shrinkage == pytest.approx(sizes.mean() / sizes.max(), rel=0.1)


@pytest.mark.parametrize("name", sorted(path.parent.name for path in RATES.glob("*/sample.csv")))
def test_committed_results_come_from_this_code(name):
    saved = pd.read_csv(RATES / name / "sample.csv")
    options = saved.filter(["seed", "reps", "process_reps"]).iloc[0].to_dict()
    settings = Settings(sims=SAMPLE, seed=options.pop("seed"))
    fresh = import_module(f"qrlib.study.experiments.{name}").study(settings, **options).sample
    key = ["design", "sim", "name"]
    pd.testing.assert_series_equal(
        fresh.set_index(key)["value"], saved.set_index(key)["value"], rtol=1e-6, atol=1e-9
    )
