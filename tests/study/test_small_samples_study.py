"""The small-sample study judges what users get, and its rates say what the notebook says."""

import numpy as np
import pandas as pd
import pytest

import qrlib
from qrlib.solver.draws import named_law
from qrlib.study.engine.saved import read
from qrlib.study.exhibits import joint as several
from qrlib.study.exhibits import short_panels as panels
from qrlib.study.exhibits import small_samples as exhibits
from qrlib.study.experiments import joint, questions, short_panels, small_samples


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["paper, 50 clusters", "15 of 30, unequal"])
def test_decisions_and_warnings_are_those_of_the_public_interface(name):
    setting, ours, theirs = small_samples.SETTINGS[name], [], []
    for seed in range(12):
        found = small_samples.simulate(small_samples.Case(name, 59), np.random.default_rng(seed))
        rng = np.random.default_rng(seed)
        problem, term, truth = setting.draw(rng)
        data = pd.DataFrame(problem.x, columns=list("abc")).assign(y=problem.y, g=problem.cluster)
        fit = qrlib.quantreg("y ~ 0 + a + b + c", data, quantile=list(setting.effects), cluster="g")
        multipliers = named_law("mammen")(rng, (59, fit.n_clusters))
        for method in ("default", "small_sample"):
            boot = fit.bootstrap(multipliers=multipliers, small_sample=method != "default")
            for tau, effect in setting.effects.items():
                low, high = boot.conf_int().loc[tau].iloc[term]
                theirs += [not low <= truth(tau) - shift <= high for shift in (0, effect)]
                ours += [found[f"{tau}/{quantity}/{method}"] for quantity in ("size", "power")]
                if method == "default":
                    theirs.append(any(boot.warnings[tau]))
                    ours.append(found[f"{tau}/warned/default"])
    assert ours == theirs and 0 < sum(ours) < len(ours)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["5 slopes, 40", "constancy of 4 arms, 24"])
def test_joint_answers_are_those_of_the_public_interface(name):
    question, ours, theirs = joint.QUESTIONS[name], [], []
    terms = list("abcde")[: len(question.effects)]
    for seed in range(15):
        found = questions.ask(question, 39, np.random.default_rng(seed))
        rng = np.random.default_rng(seed)
        problem = question.draw(rng).problem
        data = pd.DataFrame(problem.x, columns=[*terms, "one"]).assign(
            y=problem.y, g=problem.cluster
        )
        formula = f"y ~ 0 + {' + '.join(terms)} + one"
        fit = qrlib.quantreg(formula, data, quantile=question.taus, cluster="g")
        for method in ("small_sample", "default"):
            boot = fit.bootstrap(39, rng=rng, small_sample=method != "default")
            test = (boot.test_constant if question.constancy else boot.test)(terms)
            theirs += [test.reject, bool(test.warnings)]
            ours += [found[f"size/{method}"], found[f"warned/{method}"]]
    assert ours == theirs and 0 < sum(ours) < len(ours)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_short_panels_are_judged_by_the_public_interface():
    name = "200 x 16, gaps and weights"
    found = short_panels.simulate(questions.Case(name, 19), np.random.default_rng(0))
    rng = np.random.default_rng(0)
    data = short_panels.draw_panel(short_panels.SETTINGS[name], rng)
    options = {"cluster": "unit", "time": "period", "weights": "weight"}
    fit = qrlib.quantreg("y ~ x | unit", data, quantile=0.75, **options)
    for method, flags in short_panels.METHODS.items():
        boot = fit.bootstrap(19, rng=rng, **flags)
        assert np.ptp(boot.conf_int().to_numpy()) == pytest.approx(found[f"0.75/width/{method}"])
        assert bool(boot.warnings.iloc[0, 0]) == found[f"0.75/warned/{method}"]


def test_what_the_notebook_finds():
    rates = read("small_samples").rates
    wide, limits = exhibits.by_setting(rates, "main"), exhibits.limit_table(rates).numbers
    assert len(wide) == 26 and exhibits.targets(rates).numbers["met"].all()
    size = wide["size", "default"]
    assert (size > exhibits.LIMIT).sum() == 15
    assert set(size.nlargest(2).index.unique("setting")) == {
        "one dominant cluster",
        "2 of 50 treated",
    }
    assert (wide["warned", "default"][size > 0.1] > 0.9).all()
    ratio = wide["power", "small_sample"] / wide["power", "ideal"]
    assert (
        ratio.idxmin() == wide["infinite", "small_sample"].idxmax() == ("paper, 50 clusters", 0.05)
    )
    biased = limits.loc[("varying effect, 200 x 5", "0.1")]
    assert biased["bias"] / biased["true sd"] == pytest.approx(3, abs=0.5)
    assert biased[["size, default", "size, corrected", "warned when corrected"]].min() > 0.8
    assert limits["warned when corrected"].iloc[-1] > 0.95


def test_what_it_finds_of_joint_tests():
    rates = read("small_samples").rates
    wide, share = several.by_question(rates), several.power_share(rates)
    assert list(wide.index) == list(joint.QUESTIONS) and share[list(joint.FURTHER)].mean() > 0.85
    factor = wide["size", "default"][["12 levels, 20 clusters", "12 levels, 100 clusters"]]
    assert factor.round(2).tolist() == [0.41, 0.11]
    assert set(share.nsmallest(2).index) == {
        "12 levels, 20, quantile .1",
        "constancy of 3 slopes, 20",
    }
    assert several.option_table(rates).numbers.max(axis=None) < 0.07
    assert wide["size at 1%"].drop(columns=["default", "sandwich"]).max(axis=None) <= 0.03


def test_what_the_short_panels_show():
    rates = read("short_panels").rates
    rates = rates[~rates["setting"].isin(short_panels.FURTHER)]
    wide, table = panels.by_setting(rates), panels.bias_table(rates).numbers
    warns = (wide["warned", "debiased"] > 0.5).to_numpy()
    assert wide.index[warns].tolist() == [("300 x 6", 0.25), ("300 x 10", 0.1)]
    for method in ("debiased", "debiased, default"):
        silent = wide["warned", method] < 0.5
        assert wide["coverage", method][silent].min() >= panels.COVERAGE
    left, has_bias = table["bias, debiased"] / table["bias"], table["bias"].abs() > 0.05
    assert (left[warns] < -0.5).all() and left[~warns & has_bias].abs().max() < 1 / 3
    assert table["width, debiased / plain"].between(1.33, 1.67).all()
    assert (wide["warned", "plain"] > 0.99).tolist() == has_bias.tolist()


def test_a_short_panels_interval_covers_unless_it_warns():
    rates = read("short_panels").rates
    assert panels.unwarned_table(rates).numbers["of which cover"].min() >= 0.9
    warned = panels.by_setting(rates)["warned"].droplevel("tau")
    changing = warned.index.str.contains("growing|fading")
    assert changing.sum() == 3 and warned["debiased"][changing].min() >= 0.8
    sound = (warned["debiased"] < 0.5).to_numpy()
    assert sound.sum() == 8 and warned["debiased"][sound].mean() <= 0.05
    assert warned["plain"][["200 x 4", "100 x 10, own lag"]].min() == 1


def test_rates_saved_without_joint_tests_or_the_strict_level_still_give_their_tables():
    rates = read("small_samples").rates
    older = rates[(rates["group"] != "questions") & (rates["quantity"] != "size at 1%")]
    whole = exhibits.rejection_table(rates).numbers.drop(columns="at 1%, corrected")
    assert exhibits.rejection_table(older).numbers.equals(whole)
    targets = exhibits.targets(rates).numbers
    assert exhibits.targets(older).numbers.equals(targets[~targets.index.str.startswith("joint")])
