"""qrlib/method.py against a closed form and the simplex; and that the library runs it."""

import importlib.util
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib
from qrlib import method
from qrlib.solver.draws import Simplex
from qrlib.study.experiments import process, solvers

TAUS = [0.3, 0.6]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(12), rng.integers(3, 9, 12))
    x = np.column_stack([np.ones(len(cluster)), rng.normal(size=(len(cluster), 2))])
    y = x[:, 1] + rng.normal(size=12)[cluster] + rng.normal(size=len(cluster))
    return y, x, cluster, method.LAWS["mammen"](rng, (6, 12))


@pytest.fixture(scope="module")
def answer(data):
    return method.bootstrap(*data[:3], TAUS, data[3])


def test_a_copy_works_without_the_package(data, answer, tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("copied", shutil.copy(method.__file__, tmp_path))
    for name in [name for name in sys.modules if name.startswith("qrlib")]:
        monkeypatch.setitem(sys.modules, name, None)  # so that importing it fails
    spec.loader.exec_module(copy := importlib.util.module_from_spec(spec))
    assert_allclose(copy.bootstrap(*data[:3], TAUS, data[3])[1], answer[1])


def test_with_an_intercept_alone_a_draw_is_an_order_statistic():
    """The slope of the objective is (rows below b) - N tau + g."""
    rng = np.random.default_rng(1)
    y, cluster, tau = rng.normal(size=41), np.arange(41) % 10, 0.4
    w = rng.normal(size=(8, 10))
    (estimate,), draws = method.bootstrap(y, np.ones((41, 1)), cluster, [tau], w)
    assert_allclose(estimate, np.sort(y)[16])
    g = w[:, cluster] @ (tau - (y < np.sort(y)[16]))
    assert_allclose(draws.ravel(), np.sort(y)[np.floor(41 * tau - g).astype(int)])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_simplex_and_the_library_give_the_same_draws(data, answer):
    y, x, cluster, w = data
    assert_allclose(method.bootstrap(y, x, cluster, TAUS, w, Simplex)[1], answer[1], atol=1e-8)
    frame = pd.DataFrame({"y": y, "a": x[:, 1], "b": x[:, 2], "g": cluster})
    boot = qrlib.quantreg("y ~ a + b", frame, quantile=TAUS, cluster="g").bootstrap(multipliers=w)
    assert_allclose(boot.draws, answer[1], atol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_origins_order_and_labels_do_not_matter(data, answer, unit):
    y, x, cluster, w = data
    rng = np.random.default_rng(2)
    rows, names = rng.permutation(len(y)), rng.permutation(12)
    mix = np.array([[0, 2000, 1], [1e6, 0, 0], [0, 1, 0]]) * [1, 1e-7, 1]
    found = method.bootstrap(
        unit * (y + 100)[rows], (x @ mix)[rows], names[cluster][rows], TAUS, w[:, names.argsort()]
    )
    for own, expected in zip(found, answer, strict=True):
        assert_allclose(own @ mix.T / unit - [100, 0, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, x, c, w: (y[1:], x, c, TAUS, w), "the same rows"),
        (lambda y, x, c, w: (y, x, c + 1, TAUS, w), "cluster must be 0, 1"),
        (lambda y, x, c, w: (y, x, c, TAUS, w.T), "a column of multipliers for each"),
        (lambda y, x, c, w: (y, x, c, [50], w), "taus must lie"),
        (lambda y, x, c, w: (np.where(c, y, np.nan), x, c, TAUS, w), "missing"),
        (lambda y, x, c, w: (y, x[:, [0, 1, 1]], c, TAUS, w), "collinear"),
    ],
)
def test_bad_input_is_named(data, change, message):
    with pytest.raises(ValueError, match=message):
        method.bootstrap(*change(*data))


def functions_run(work):
    names = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename == method.__file__:
            names.add(frame.f_code.co_name)

    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
    return names


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_library_and_the_experiments_run_this_file(data):
    frame = pd.DataFrame({"y": data[0], "a": data[1][:, 1], "g": data[2]})

    def analysis(solver="simplex"):
        fit = qrlib.quantreg("y ~ a", frame, cluster="g")
        boot = fit.bootstrap(19, rng=0, solver=solver, n_jobs=1, progress=False)
        return boot.test("a = 0"), boot.bands(), boot.wald("a = 0")

    steps = {"scores", "gradient", "extra_outcome", "covariance", "process_test", "band_half_width"}
    assert functions_run(analysis) >= steps | {"wald_test", "p_value"}
    assert "solve" in functions_run(lambda: analysis("cvxpy"))
    design, rng = process.Design(10, 0.5, 15, 19), np.random.default_rng(0)
    assert functions_run(lambda: process.simulate(design, rng)) >= steps


def test_the_comparison_of_solvers_fails_if_cvxpy_differs(monkeypatch):
    design, solve = solvers.Design("pointwise", 4), method.Program.solve
    assert solvers.simulate(design, np.random.default_rng(0))["gap"] < 1e-9
    monkeypatch.setattr(method.Program, "solve", lambda own, g, *rest: solve(own, 1.5 * g, *rest))
    with pytest.raises(ValueError, match="disagree"):
        solvers.simulate(design, np.random.default_rng(0))
