"""The real-data study judges what users get, on the data that it says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib
from qrlib import method
from qrlib.solver.draws import named_law
from qrlib.study.engine.findings import Settings
from qrlib.study.exhibits import real_data as exhibits
from qrlib.study.experiments import real_data
from qrlib.study.experiments.questions import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def as_a_user_fits(problem, quantile):
    terms = list("abcdefghijkl")[: problem.n_terms]
    data = pd.DataFrame(problem.x, columns=terms).assign(y=problem.y, unit=problem.cluster)
    formula = f"y ~ 0 + {' + '.join(terms)}"
    if problem.effects:
        formula, data["year"] = f"{formula} | unit + year", problem.effects[1]
    return qrlib.quantreg(formula, data, quantile=quantile, cluster="unit")


@pytest.mark.parametrize("name", ["STAR, 10 schools", "laws in 10 of 30 states"])
def test_intervals_are_those_of_the_public_interface(name):
    setting, rng = real_data.SETTINGS[name], np.random.default_rng(0)
    found = real_data.simulate(Case(name, 39), np.random.default_rng(0))
    fit = as_a_user_fits(setting.draw(rng), real_data.TAUS)
    results = {
        "small_sample": fit.bootstrap(39, rng=rng, small_sample=True),
        "default": fit.bootstrap(39, rng=rng),
        "sandwich": fit.sandwich(),
    }
    for kind, result in results.items():
        for tau in real_data.TAUS:
            low, high = result.conf_int().loc[tau].to_numpy()[: len(setting.terms)].T
            halves = [found[f"{tau}/{term}/{kind}"] for term in setting.terms]
            assert_allclose(halves, (high - low) / 2, rtol=1e-6)


def test_the_truth_is_the_fit_to_all_schools():
    star, terms = qrlib.load_star(), list(real_data.STAR_TERMS)
    fit = qrlib.quantreg(f"score ~ {' + '.join(terms)}", star, quantile=real_data.TAUS)
    for tau in real_data.TAUS:  # several fits share the least loss, but they are this near
        assert_allclose(real_data.star_truth(tau)[:-1], fit.params[tau][terms], atol=0.05)


def test_a_placebo_law_stays_once_it_is_passed():
    law = real_data.draw_laws(np.random.default_rng(0), 25).x.reshape(30, 23)
    assert (np.diff(law) >= 0).all() and law[:, -5].sum() == 25 and not law[:, :5].any()


def test_a_pairs_draw_is_the_fit_to_copies_of_the_clusters_each_with_its_own_effect():
    problem, rng = real_data.draw_laws(np.random.default_rng(0), 5), np.random.default_rng(1)
    untreated = np.bincount(problem.cluster, problem.x[:, 0]) == 0
    counts = np.array([rng.multinomial(30, np.full(30, 1 / 30)), untreated])
    states = np.repeat(np.arange(30), counts[0])
    y, law = (values.reshape(30, 23)[states].ravel() for values in (problem.y, problem.x))
    x = np.column_stack(
        [law, np.repeat(np.eye(30), 23, axis=0), np.tile(np.eye(23)[:, 1:], (30, 1))]
    )
    expected, _ = method.Program(y, x, 0.37, 1e6).estimate()
    assert_allclose(real_data.pairs_draws(problem, [0.37], counts), [[expected[:1]]], atol=1e-7)


def test_rates_count_misses_and_compare_the_median_width_with_the_ideal():
    records = pd.DataFrame({"setting": "s", "sim": range(20), "0.5/x/error": -np.arange(1.0, 21)})
    records["0.5/x/pairs"] = [np.inf] * 2 + [9.5] * 18
    rates = {row["quantity"]: row["rate"] for row in real_data.interval_rates(records)}
    assert rates == pytest.approx({"misses": 11 / 20, "width": 9.5 / 19, "infinite": 2 / 20})


@pytest.mark.parametrize("name", ["laws in 3 of 30 states", "STAR, 10 schools, 5 terms"])
@pytest.mark.parametrize(
    ("step", "constant", "value"),
    [
        ("none", "FREEDOM", 2.0),
        ("borrowing", "BORROWED", 0.0),
        ("widening", "FREEDOM", 1e14),
        ("blending", "BLENDED", 0.0),
    ],
)
def test_leaving_a_step_out_is_what_the_library_does_without_it(
    name, step, constant, value, monkeypatch
):
    question = real_data.STEP_SETTINGS[name]
    ours = real_data.steps.by_step(question, 99, np.random.default_rng(0))
    rng = np.random.default_rng(0)
    fit = as_a_user_fits(question.draw(rng).problem, 0.5)
    multipliers = named_law("mammen")(rng, (99, fit.n_clusters))
    monkeypatch.setattr(f"qrlib.corrections.correction.{constant}", value)
    boot = fit.bootstrap(multipliers=multipliers, small_sample=True)
    theirs = [
        boot.test(", ".join(f"{term} = {v}" for term, v in zip("abcde", null, strict=False))).pvalue
        for null in (0 * question.effects, -question.effects)
    ]
    assert_allclose(ours.get(step, ours["none"]), theirs)


def test_the_exhibits_follow_the_rates(monkeypatch):
    monkeypatch.setattr(real_data, "REFITS", 4)
    rates = real_data.study(Settings(sims=1, seed=0), reps=19).rates
    chosen = rates.eval("setting == 'STAR, 20 schools' and tau == 0.1 and method == 'pairs'")
    rates["rate"] = np.where(chosen & (rates["term"] == "poor"), 0.5, 0.0)
    row = exhibits.miss_table(rates).numbers.loc[("0.1", "STAR, 20 schools")]
    assert row[row > 0].to_dict() == {"pairs": 0.1, "worst term, pairs": 0.5}
    assert "pairs 10.0%" in exhibits.interval_findings(rates)
    rates.loc[rates.eval("quantity == 'size' and method == 'widening'").idxmax(), "rate"] = 0.2
    assert "widening** the size goes from 0.0% to 20.0%" in exhibits.step_findings(rates)
