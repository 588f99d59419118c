"""The simplex on hard data, against cvxpy; and what happens when it cannot certify."""

import numpy as np
import pytest

from qrlib.comparisons.jackknife import jackknife_draws
from qrlib.comparisons.residual import residual_draws
from qrlib.method import Program
from qrlib.solver import estimate as estimate_module
from qrlib.solver import schemes
from qrlib.solver.draws import gradient_draws
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import prepare
from qrlib.solver.program import round_to_vertex
from qrlib.solver.simplex import batches
from qrlib.solver.simplex.state import new_state

KINDS = ["normal", "ties", "duplicates", "heavy tails", "badly scaled", "rare dummies", "counts"]


def hard_data(kind, n, rng):
    x = np.c_[np.ones(n), rng.normal(size=(n, 3))]
    noise = rng.normal(size=n)
    if kind == "ties":
        x, noise = np.round(x), np.round(noise)
    elif kind == "duplicates":
        rows = rng.integers(n // 6, size=n)
        x, noise = x[rows], noise[rows]
    elif kind == "heavy tails":
        x[:, 1], noise = rng.standard_cauchy(n), rng.standard_cauchy(n)
    elif kind == "badly scaled":
        x = rng.uniform(0, 12_000, (n, 1)) ** np.arange(4)
        return 1e-9 * (x @ [1, 1e-4, 1e-8, 1e-12] + noise), x
    elif kind == "rare dummies":
        x = np.c_[x, np.eye(16)[rng.permutation(n) % 16, 1:]]
    elif kind == "counts":
        return rng.poisson(1.1, n).astype(float), np.c_[np.ones(n), x[:, 1:] > 0]
    return x.sum(axis=1) + noise, x


def check_loss(resid, tau):
    return (resid * (tau - (resid < 0))).sum()


def rng(seed=0):
    return np.random.default_rng(seed)


# 2,000 rows are solved on working sets, 160 on all rows.
@pytest.mark.parametrize(("n", "tau"), [(160, 0.01), (160, 0.5), (2000, 0.2), (2000, 0.99)])
@pytest.mark.parametrize("kind", KINDS)
def test_fit_and_draws_reach_cvxpys_objective(kind, n, tau):
    y, x = hard_data(kind, n, rng(n))
    cluster = np.arange(n) // 8
    problem = prepare(y, x, cluster)
    fit, reference = estimate(problem, tau), estimate(problem, tau, "cvxpy")
    assert check_loss(y - x @ fit.coef, tau) == pytest.approx(reference.objective, rel=1e-9, abs=0)
    assert (fit.resid == 0).sum() >= x.shape[1]
    # The same vertex, also where there are several, and so the same scores.
    np.testing.assert_array_equal(np.sign(fit.resid), np.sign(reference.resid))

    multipliers = rng().choice([-1.0, 1.0], (3, n // 8))
    ours, theirs = (
        gradient_draws([fit], 3, rng(), multipliers, solver=solver)
        for solver in ("simplex", "cvxpy")
    )
    assert fit.fallbacks == ours.fallbacks == 0
    for w, one, other in zip(multipliers, ours.values[:, 0], theirs.values[:, 0], strict=True):
        rows = np.vstack([x, -(w[cluster] * fit.scores) @ x / tau])
        outcome = np.append(y, n * np.abs(y).max())
        losses = [check_loss(outcome - rows @ draw, tau) for draw in (one, other)]
        assert losses[0] == pytest.approx(losses[1], rel=1e-9, abs=0)


@pytest.mark.parametrize("n", [200, 2400])
@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.parametrize("bounded", [False, True])
def test_weighted_fixed_effects_draws_equal_cvxpys(n, factors, bounded):
    y, x = hard_data("normal", n, rng())
    effects = [np.arange(n) // 40, rng(1).integers(4, size=n)][:factors]
    problem = prepare(y, x[:, 1:], np.arange(n) // 10, effects, rng(2).uniform(0.2, 5, n))
    fit = estimate(problem, 0.1)
    np.testing.assert_allclose(fit.dual, estimate(problem, 0.1, "cvxpy").dual, atol=1e-7)
    ours, theirs = (
        gradient_draws([fit], 4, rng(), bounded=bounded, solver=solver)
        for solver in ("simplex", "cvxpy")
    )
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-6)
    assert (ours.diverged == theirs.diverged).all() and ours.diverged.any()
    assert ours.fallbacks == 0


@pytest.mark.parametrize("effects", [False, True])
def test_draws_that_start_at_a_forecast_equal_cvxpys(effects):
    x, row = rng().normal(size=(1600, 7)), np.arange(1600)
    y = x.sum(axis=1) + (1 + x[:, 0] ** 2) * rng(1).normal(size=1600)
    fit = estimate(prepare(y, x, row // 10, [row // 80][:effects]), 0.33)
    assert schemes.BySimplex(fit, fit.vertex, None).forecast is not None
    for draws in gradient_draws, residual_draws:
        ours, theirs = (draws([fit], 2, rng(), solver=solver) for solver in ("simplex", "cvxpy"))
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-7)
        assert ours.fallbacks == 0


@pytest.mark.parametrize("n", [90, 1800])
def test_residual_draws_equal_cvxpys(n):
    y, x = hard_data("normal", n, rng())
    fit = estimate(prepare(y, x[:, 1:], effects=[np.arange(n) // 30]), 0.31)
    ours, theirs = (
        residual_draws([fit], 3, rng(), solver=solver) for solver in ("simplex", "cvxpy")
    )
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-7)
    assert ours.values.std(axis=0).min() > 0


@pytest.mark.parametrize("solver", ["simplex", "cvxpy"])
def test_jackknife_draws_are_fits_without_the_cluster(solver):
    y, x = hard_data("normal", 121, rng())
    cluster = np.arange(121) // 11
    level = cluster // 2  # the last level goes with its one cluster
    x = np.c_[x[:, 1:], cluster == 0]  # so does the meaning of this term, with cluster 0 or 1
    draws = jackknife_draws([estimate(prepare(y, x, cluster, [level]), 0.37)], solver).values[:, 0]
    assert np.argwhere(np.isnan(draws)).tolist() == [[0, 3], [1, 3]]
    for deleted, draw in enumerate(draws):
        used = cluster != deleted
        again = estimate(prepare(y[used], x[used], effects=[level[used]]), 0.37, "cvxpy")
        np.testing.assert_allclose(draw[:3], again.coef[:3], atol=1e-8)


@pytest.mark.parametrize("tau", [0.1, 0.25, 0.5, 0.77])
@pytest.mark.parametrize("solver", ["simplex", "cvxpy"])
def test_a_sample_quantile_is_the_inverse_of_the_distribution_function(tau, solver):
    y = rng().normal(size=40)
    fit = estimate(prepare(y, np.ones((40, 1))), tau, solver)
    assert fit.coef[0] == pytest.approx(np.quantile(y, tau, method="inverted_cdf"))


@pytest.mark.parametrize("n", [120, 2400])
def test_among_several_solutions_row_order_and_units_do_not_choose(n):
    y, x = hard_data("ties", n, rng())
    x, cluster, level = x[:, 1:], np.arange(n) // 4, np.arange(n) // 20
    y = y + rng(1).normal(size=n).round(1)

    def draws(rows, y_unit, x_unit):
        problem = prepare(y[rows] * y_unit, x[rows] * x_unit, cluster[rows], [level[rows]])
        return gradient_draws([estimate(problem, 0.5)], 30, rng(), "rademacher").values

    units = np.array([1e-6, 3.0, 1e5])
    changed = draws(rng().permutation(n), 1e9, units) * units / 1e9
    np.testing.assert_allclose(changed, draws(np.arange(n), 1, 1), atol=1e-8)


def test_the_cube_of_a_year_is_kept_and_a_single_precision_copy_is_not():
    year, z = rng().integers(2000, 2020, 300).astype(float), rng(1).normal(size=300)
    y = (year - 2010) ** 3 / 100 + z + rng(2).normal(size=300)
    powers = year[:, None] ** np.arange(4)
    problem = prepare(y, np.c_[powers, z, z.astype(np.float32)])
    assert problem.kept.tolist() == [True] * 5 + [False]
    centred = prepare(y, np.c_[(year[:, None] - 2010) ** np.arange(4), z])
    ours, reference = estimate(problem, 0.4), estimate(centred, 0.4, "cvxpy")
    np.testing.assert_allclose(ours.coef[3:], reference.coef[3:], rtol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_a_column_that_is_a_small_difference_of_large_ones_is_dropped(seed):
    a, b = rng(seed).integers(2, size=(2, 90))
    x = np.c_[np.ones(90), a + b + 1e7, a, b]
    problem = prepare(a + 1.0, x, weights=rng(seed).lognormal(0, 1, 90))
    assert problem.kept.tolist() == [True, True, True, False]


def test_a_solution_inside_a_face_is_rounded_to_a_vertex():
    problem = prepare(np.array([1.0, 2, 3, 4, 10, 20]), np.eye(2)[[0, 0, 0, 0, 1, 1]])
    inside = np.linalg.solve(problem.to_terms, [2.4, 17]) / problem.unit - problem.offset
    vertex = round_to_vertex(problem, inside) + problem.offset
    assert problem.unit * problem.to_terms @ vertex == pytest.approx([2, 20])


def test_the_certificate_does_not_trust_the_start():
    """Wrong scores and a wrong inverse are found and repaired."""
    y, x = hard_data("normal", 300, rng())
    problem = prepare(y, x)
    start = batches.optimal_vertex(problem.layout, problem.target, 0.3, np.zeros(4))
    start.score[start.score != 0] = 0.3
    start.basis.inverse[:] = rng().normal(size=(4, 4))
    other, out = rng(1).normal(size=(1, 300)), batches.new_solutions(1, 4)
    state = new_state(problem.layout, problem.target.copy(), 0.3)
    batch = batches.Batch(batches.REPLACE, np.zeros((1, 300)), outcomes=np.vstack([other, other]))
    batches.solve_batch(state, start, batch, out)
    assert out.certified[0]
    expected, _ = Program(other[0], problem.matrix(), 0.3, y_star=1e4).estimate()
    np.testing.assert_allclose(out.coef[0], expected, 1e-8)


def test_an_unbounded_problem_is_not_certified():
    problem = prepare(*hard_data("normal", 50, rng()))
    state, out = new_state(problem.layout, problem.target, 0.5), batches.new_solutions(1, 4)
    start = batches.optimal_vertex(problem.layout, problem.target, 0.5, np.zeros(4))
    state.linear[:] = 100
    batches.solve_batch(state, start, batches.Batch(batches.FIT, np.zeros((1, 4))), out)
    assert not out.certified[0]


def test_uncertified_solves_go_to_cvxpy_and_are_counted(monkeypatch):
    problem = prepare(*hard_data("normal", 80, rng()), np.arange(80) // 4)
    fit = estimate(problem, 0.3)
    expected = gradient_draws([fit], 9, rng())

    def spoil_every_third(state, start, batch, out):
        batches.solve_batch(state, start, batch, out)
        out.certified[::3], out.coef[::3] = False, np.nan

    monkeypatch.setattr(schemes, "solve_batch", spoil_every_third)
    monkeypatch.setattr(estimate_module, "optimal_vertex", lambda *_: None)
    draws, again = gradient_draws([fit], 9, rng()), estimate(problem, 0.3)
    assert (draws.fallbacks, again.fallbacks) == (3, 1)
    np.testing.assert_allclose(draws.values, expected.values, atol=1e-8)
    np.testing.assert_allclose(again.coef, fit.coef, atol=1e-10)


@pytest.mark.parametrize("failing", [{"ipm"}, {"simplex"}, {"ipm", "simplex"}])
def test_highs_ending_as_unknown_is_a_failure_like_any_other(monkeypatch, failing):
    import cvxpy

    solve = cvxpy.Problem.solve

    def unknown(program, **options):
        if options["highs_options"]["solver"] in failing:
            raise ValueError("Cannot unpack invalid solution: Solution(status=UNKNOWN)")
        return solve(program, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", unknown)
    problem = prepare(np.array([1.0, 2, 3, 4]), np.ones((4, 1)))  # the median is tied
    if len(failing) == 2:
        with pytest.raises(ValueError, match=r"cvxpy failed at quantile 0\.5: .*UNKNOWN"):
            estimate(problem, 0.5, "cvxpy")
    else:
        assert estimate(problem, 0.5, "cvxpy").objective == pytest.approx(2)


@pytest.mark.parametrize("effects", [False, True])
def test_a_wide_fit_equals_cvxpys(effects):
    x, level = rng().normal(size=(400, estimate_module.WIDE)), np.arange(400) // 20
    problem = prepare(x.sum(axis=1) + rng(1).standard_t(2, 400), x, effects=[level][:effects])
    ours, reference = estimate(problem, 0.3), estimate(problem, 0.3, "cvxpy")
    np.testing.assert_allclose(ours.coef, reference.coef, atol=1e-9)
    assert ours.fallbacks == 0


def test_every_shape_of_problem_shares_one_compiled_solver():
    y, x = hard_data("normal", 60, rng())
    y.flags.writeable = x.flags.writeable = False
    level = (np.arange(60) // 6).astype(np.int8)
    for columns, effects in [(x, []), (x[:, :1], []), (x[:, :0], [level]), (x[:, 1:2], [level])]:
        fits = [estimate(prepare(y, columns, level, effects), 0.5)]
        gradient_draws(fits, 1, rng(), np.asfortranarray(np.ones((1, 10), int)), bounded=True)
        gradient_draws(fits, 2, rng()), residual_draws(fits, 2, rng()), jackknife_draws(fits)
    assert len(batches._solve_each.kernel.signatures) == 1
