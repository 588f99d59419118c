"""Fixed effects of every shape: fits and draws against cvxpy, and memory at many levels."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from qrlib.comparisons import nearby
from qrlib.comparisons.jackknife import jackknife_draws
from qrlib.comparisons.residual import residual_draws
from qrlib.comparisons.sandwich import cluster_covariance
from qrlib.solver import columns, levels
from qrlib.solver.draws import gradient_draws, named_law
from qrlib.solver.estimate import estimate
from qrlib.solver.fences import extra_outcome
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.problem import prepare
from qrlib.solver.program import ByCvxpy
from qrlib.solver.schemes import BySimplex, gradient, in_box, with_extra_row
from qrlib.solver.simplex import state
from qrlib.solver.simplex.batches import new_solutions


def codes(labels):
    return np.unique(labels, return_inverse=True)[1]


def panel(features, units, seed=0):
    """An unbalanced panel in random order, with singletons, as `prepare` takes it."""
    rng = np.random.default_rng(seed)
    unit = rng.permutation(np.repeat(np.arange(units), rng.integers(1, 14, units)))
    n = len(unit)
    x = rng.normal(size=(n, 3))
    y = x.sum(axis=1) + rng.normal(size=units)[unit] + rng.standard_t(3, n)
    effects = [] if "no units" in features else [unit]
    if "ties" in features:
        x, y = np.sign(x), y.round()
    if "years" in features:
        effects.insert(0, rng.integers(6, size=n))  # so that the largest factor is not the first
    if "regions" in features:
        effects.append(unit // 9)
    if "firms" in features:  # small enough to run away
        effects.append(codes(np.minimum(rng.integers(n // 4, size=n), 7)))
    if "movers" in features:  # a second large factor: most of a unit's rows are at one firm
        home = rng.integers(units // 3, size=units)[unit]
        other = home + 1 if "chain" in features else rng.integers(units // 3, size=n)
        other = home // 3 * 3 + other % 3 if "apart" in features else other
        effects.append(codes(np.where(rng.random(n) < 0.3, other, home)))
        if "industries" in features:
            effects.append(effects[-1] // 4)
    if "dummies" in features:
        x = np.c_[x, np.eye(15)[rng.permutation(n) % 15, 1:]]
    if "lone term" in features:  # which the first cluster alone informs
        x = np.c_[x, (unit < 3) * rng.normal(size=n)]
    weights = rng.lognormal(size=n) if "weights" in features else None
    return y, x, unit // 3, effects, weights


SHAPES = [
    "",
    "ties",
    "weights, years",
    "ties, years, regions",
    "weights, years, firms",
    "movers, ties",
    "movers, apart, industries, weights",
    "movers, chain, years",
    "lone term",
    "dummies, no units",
    "dummies, no units, years, weights",
]


def check_loss(resid, tau):
    return (resid * (tau - (resid < 0))).sum()


# 240 units are solved on working sets, 30 on all rows.
@pytest.mark.parametrize(("units", "tau"), [(30, 0.08), (30, 0.5), (240, 0.25)])
@pytest.mark.parametrize("features", SHAPES)
def test_fit_and_draws_are_as_good_as_cvxpys(features, units, tau):
    problem = prepare(*panel(features, units))
    fit, reference = estimate(problem, tau), estimate(problem, tau, "cvxpy")
    assert fit.fallbacks == 0 and fit.objective == pytest.approx(reference.objective, rel=1e-10)
    for ours, theirs in zip(
        (fit.coef, *fit.effects), (reference.coef, *reference.effects), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)  # the rule for ties

    x, rows = (
        problem.matrix(),
        named_law("mammen")(np.random.default_rng(1), (2, problem.n_clusters)),
    )
    for bounded in (False, True):
        scheme = (in_box if bounded else with_extra_row)(fit, gradient(fit))
        out, by_cvxpy = new_solutions(2, problem.n_coef), new_solutions(2, problem.n_coef)
        BySimplex(fit, fit.vertex, scheme.box).solve(scheme.batch(rows), out)
        assert out.certified.all()
        for draw, (row, coef) in enumerate(zip(rows, out.coef, strict=True)):
            ByCvxpy(problem, tau, scheme.box).solve(scheme.batch(rows), draw, by_cvxpy)
            push, losses = x.T @ (fit.scores * row[problem.cluster]), []
            for b in (coef, by_cvxpy.coef[draw]):
                extra = extra_outcome(problem) + push @ (b + problem.offset) / tau
                added = push @ b if bounded else check_loss(extra, tau)
                losses.append(check_loss(problem.target - x @ b, tau) + added)
            assert losses[0] == pytest.approx(losses[1], rel=1e-8)
            if bounded:
                moved = np.abs(scheme.box.normal @ (coef - fit.solution))
                assert (moved <= scheme.box.radius * (1 + 1e-9)).all()


@pytest.mark.parametrize("features", SHAPES)
def test_the_effects_and_leverages_are_those_of_the_dummies(features):
    y, x, cluster, effects, weights = panel(features, 30)
    problem = prepare(y, x, cluster, effects, weights)
    fit = estimate(problem, 0.4)
    shifts = sum(own[level] for own, level in zip(fit.effects, effects, strict=True))
    np.testing.assert_allclose(y - problem.x @ fit.coef - shifts, fit.resid, atol=1e-9)
    whole = np.hstack([x, *(np.eye(level.max() + 1)[level] for level in effects)])
    whole *= problem.row_weights[:, None]
    assert problem.n_coef == np.linalg.matrix_rank(whole)
    hat = whole @ np.linalg.pinv(whole, 1e-10)
    np.testing.assert_allclose(problem.columns.leverage(), hat.diagonal(), atol=1e-10)


def test_the_first_factor_stays_whole_and_the_earliest_redundant_levels_are_zero():
    y, x, _, (unit,), _ = panel("", 12)
    region, year = unit // 4, np.arange(len(y)) % 3
    regions, units, years = estimate(prepare(y, x, effects=[region, unit, year]), 0.4).effects
    assert regions.all()
    assert np.flatnonzero(units == 0).tolist() == [0, 4, 8]
    assert np.flatnonzero(years == 0).tolist() == [0]


@pytest.mark.parametrize("features", ["weights, years, firms", "movers, apart", "lone term"])
def test_deletions_of_whole_levels_equal_cvxpys(features):
    problem = prepare(*panel(features, 30))
    problem = replace(problem, cluster=problem.cluster // 2, n_clusters=5)
    fits = [estimate(problem, 0.37)]
    ours, theirs = (jackknife_draws(fits, solver) for solver in ("simplex", "cvxpy"))
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-7)
    assert ours.fallbacks == 0 and np.isnan(ours.values).sum() == (features == "lone term")


@pytest.mark.parametrize("room", [8, 0.3])  # with little room, many must be solved on all rows
@pytest.mark.parametrize("features", ["", "weights, years", "lone term", "no units", "signs"])
def test_deletions_in_a_neighbourhood_equal_those_on_all_rows(features, room, monkeypatch):
    y, x, *rest = panel(features, 600)
    fits = [estimate(prepare(y, np.sign(x) if features == "signs" else x, *rest), 0.5)]
    monkeypatch.setattr(nearby, "repays", lambda _: False)
    expected = jackknife_draws(fits).values

    solve, solved = nearby.Neighbourhoods.solve, []
    monkeypatch.setattr(nearby, "repays", lambda _: True)
    monkeypatch.setattr(nearby, "ROOM", room)
    monkeypatch.setattr(nearby, "BLOCK_ROWS", 200)
    monkeypatch.setattr(
        nearby.Neighbourhoods, "solve", lambda *a: solved.append(solve(*a)) or solved[-1]
    )
    np.testing.assert_allclose(jackknife_draws(fits, n_jobs=2).values, expected, atol=1e-10)
    certified = np.isfinite(np.vstack(solved)).mean()
    assert certified > 0.9 if room > 1 else certified < 0.9


def all_draws(data, tau):
    fits, rng = [estimate(prepare(*data), tau)], np.random.default_rng(0)
    draws = [gradient_draws(fits, 4, rng, bounded=bounded) for bounded in (False, True)]
    draws += [residual_draws(fits, 2, rng), jackknife_draws(fits)]
    assert not any(each.fallbacks for each in (*fits, *draws))
    return np.vstack([each.values for each in draws])


@pytest.mark.parametrize("tau", [0.1, 0.5])
@pytest.mark.parametrize("features", [shape for shape in SHAPES if "movers" in shape])
def test_draws_in_a_forest_equal_those_with_the_second_factor_in_the_inverse(
    features, tau, monkeypatch
):
    data = panel(features, 120, seed=1)
    assert prepare(*data).columns.seconds
    expected = all_draws(data, tau)
    monkeypatch.setattr(state, "_first_room", lambda layout: layout.shared)  # so it has to grow
    np.testing.assert_allclose(all_draws(data, tau), expected, atol=1e-12)
    monkeypatch.setattr(columns, "SECOND_FROM", np.inf)
    np.testing.assert_allclose(all_draws(data, tau), expected, atol=1e-7)


@pytest.mark.parametrize("steps", [3000, 2])  # when they run out, a sparse factorisation takes over
@pytest.mark.parametrize("features", ["movers, apart, industries, weights", "movers, chain, years"])
def test_conjugate_gradients_give_the_projections_of_dense_algebra(features, steps, monkeypatch):
    y, x, cluster, effects, weights = panel(features, 600)
    x = np.c_[x, np.sin(effects[-1]) + np.cos(effects[-2])]  # which the effects absorb
    direct = prepare(y, x, cluster, effects, weights)
    monkeypatch.setattr(levels, "DIRECT", 0)
    monkeypatch.setattr(levels, "STEPS", steps)
    problem = prepare(y, x, cluster, effects, weights)
    assert problem.columns.gram.factor is None and direct.columns.gram.factor is not None
    assert problem.kept.tolist() == [True, True, True, False]
    np.testing.assert_array_equal(problem.columns.places, direct.columns.places)
    np.testing.assert_allclose(problem.columns.leverage(), direct.columns.leverage(), atol=1e-9)
    matrix, density, right = problem.matrix(), np.exp(-np.abs(y)), problem.to_terms.T
    expected = solve_normal_equations(matrix.toarray(), density, right)
    solved = solve_normal_equations(matrix, density, right)
    np.testing.assert_allclose(solved, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize(("features", "few"), [("years", 2000), ("movers", 300)])
def test_memory_grows_with_the_levels_and_not_with_their_square(features, few):
    def peak(units):
        data = panel(features, units)
        tracemalloc.start()
        fits = [estimate(prepare(*data), 0.2)]
        rng = np.random.default_rng(0)
        draws = [gradient_draws(fits, 1, rng, bounded=box) for box in {False, features == "years"}]
        assert not any(each.fallbacks for each in (*fits, *draws))
        assert cluster_covariance(fits).any()
        if features == "years":
            assert not residual_draws(fits, 1, rng).fallbacks
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10 * few) < 12 * peak(few)
