"""Fits and draws with given multipliers, against R quantreg on the same augmented problem."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrlib

R = json.loads((Path(__file__).parents[1] / "reference" / "draws.json").read_text())
DATA, MULTIPLIERS = pd.DataFrame(R["data"]), np.array(R["multipliers"])
STAR = "score ~ small + regaide + black + girl + poor + tblack + texp + tmasters | school"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
solvers = pytest.mark.parametrize("solver", ["simplex", "cvxpy"])


def assert_matches(answers, formula, data, multipliers, solver, **options):
    quantiles = [answer["tau"] for answer in answers]
    fit = qrlib.quantreg(formula, data, quantile=quantiles, solver=solver, **options)
    boot = fit.bootstrap(multipliers=multipliers, solver=solver)
    reps, terms = len(multipliers), len(fit.params)
    for q, answer in enumerate(answers):
        assert fit.objective.iloc[q] == pytest.approx(answer["objective"], rel=1e-10)
        assert fit.params.iloc[:, q].tolist() == pytest.approx(answer["coef"][:terms], abs=1e-8)
        expected = np.array(answer["draws"])[:reps, :terms]
        np.testing.assert_allclose(boot.draws[:, q], expected, rtol=0, atol=1e-6)
        assert boot.diverged[:, q].tolist() == answer["diverged"][:reps]
    assert boot.diverged.any() and not boot.diverged.all()
    assert fit.fallbacks == boot.fallbacks == 0


@solvers
def test_quadratic_model(solver):
    assert_matches(R["quadratic"], "y ~ x + I(x**2)", DATA, MULTIPLIERS, solver, cluster="g")


@solvers
def test_weights_and_fixed_effects(solver):
    assert_matches(R["weighted"], "y ~ x | f", DATA, MULTIPLIERS, solver, cluster="g", weights="w")


@pytest.mark.parametrize(("solver", "reps"), [("simplex", 6), ("cvxpy", 3)])
def test_star(solver, reps):
    multipliers = np.array(R["star_multipliers"])[:reps]
    assert_matches(R["star"], STAR, qrlib.load_star(), multipliers, solver, cluster="classroom")


@solvers
def test_tied_data_reach_the_same_objective(solver):
    answer, signs = R["tied"], np.sign(MULTIPLIERS)
    fit = qrlib.quantreg("count ~ dummy", DATA, cluster="g")
    assert fit.params[0.5].tolist() == pytest.approx(answer["coef"])
    x, y = np.c_[np.ones(len(DATA)), DATA["dummy"]], DATA["count"].to_numpy()
    scores = 0.5 - (y - x @ answer["coef"] < -1e-9)
    extra_y = 12 * DATA["g"].value_counts().max() * y.max()
    draws = fit.bootstrap(multipliers=signs, solver=solver).draws[:, 0]
    for w, draw, expected in zip(signs, draws, answer["objectives"], strict=True):
        extra_x = -(w[DATA["g"] - 1] * scores) @ x / 0.5
        resid = np.append(y - x @ draw, extra_y - extra_x @ draw)
        assert np.abs(resid).sum() / 2 == pytest.approx(expected, abs=1e-7)


@solvers
def test_star_objectives(solver):
    fit = qrlib.quantreg(STAR, qrlib.load_star(), quantile=[0.1, 0.5], solver=solver)
    assert fit.objective.tolist() == pytest.approx([21821.039, 51918.804], abs=5e-4)
    assert ((fit.resid == 0).sum() >= 87).all()  # a vertex
