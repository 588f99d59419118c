"""Random numbers, threads, interruption, memory and the compiled code's cache."""

import _thread
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import CancelledError

import joblib
import numba
import numpy as np
import pandas as pd
import pytest
from inference_data import clustered

import qrlib
from qrlib.method import LAWS
from qrlib.solver import blocks, interrupts, memory
from qrlib.solver.problem import prepare
from qrlib.solver.simplex import batches, jit, linking, state
from qrlib.solver.simplex.matrix import dot

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def fit():
    return qrlib.quantreg("y ~ x + spread", clustered(0), quantile=[0.3, 0.6], cluster="g")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_WORK", 30_000)


@pytest.mark.parametrize(
    ("law", "third", "fourth"),
    [
        ("mammen", 1, 2),
        ("rademacher", 0, 1),
        ("webb", 0, 7 / 6),
        ("normal", 0, 3),
        ("exponential", 2, 9),
    ],
)
def test_multipliers_have_their_laws_moments(law, third, fourth):
    values = LAWS[law](np.random.default_rng(0), (500, 1000))
    for power, expected in enumerate([0, 1, third, fourth], start=1):
        moment = values**power
        assert abs(moment.mean() - expected) <= 4 * moment.std() / np.sqrt(values.size) + 1e-12


@pytest.mark.parametrize("law", list(LAWS))
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(fit, small_blocks, law):
    one, three = (fit.bootstrap(50, rng=1, multipliers=law, n_jobs=n).draws for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    # The same multipliers at each quantile, however the draws are cut into blocks.
    given = LAWS[law](np.random.default_rng(1), (50, 60))
    np.testing.assert_array_equal(one, fit.bootstrap(multipliers=given).draws)


def test_a_draw_does_not_depend_on_its_neighbours(fit):
    many, few = fit.bootstrap(600, rng=0).draws, fit.bootstrap(7, rng=0, solver="cvxpy").draws
    np.testing.assert_allclose(many[:7], few, atol=1e-8)


def test_a_generator_moves_on(fit, small_blocks):
    rng = np.random.default_rng(0)
    both = np.concatenate([fit.bootstrap(20, rng=rng).draws for _ in range(2)])
    np.testing.assert_allclose(both, fit.bootstrap(40, rng=0).draws, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"solver": "br"}, {"multipliers": "gauss"}]
)
def test_bad_options_are_named(fit, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit.bootstrap(9, **options)


def test_progress_shows_when_asked_or_when_work_is_long(fit, capsys, monkeypatch):
    fit.bootstrap(9, progress=True)
    assert "18/18" in capsys.readouterr().err
    monkeypatch.setattr(blocks, "PATIENCE", 0.0)
    fit.bootstrap(9, progress=False)
    assert capsys.readouterr().err == ""
    fit.bootstrap(9)
    assert "/18" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_draws_and_their_threads(n_jobs):
    script = f"""
import threading, qrlib
fit = qrlib.quantreg("score ~ small | school", qrlib.load_star(), cluster="classroom")
try:
    fit.bootstrap(10**6, n_jobs={n_jobs}, progress=True)
except KeyboardInterrupt:
    print("stopped", sum("ThreadPool" in thread.name for thread in threading.enumerate()))
"""
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        watchdog = threading.Timer(300, process.kill)
        watchdog.start()
        process.stderr.read(1)  # the bar has appeared
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate()
        watchdog.cancel()
    assert output.strip() == b"stopped 0"


def workers_and_firms(workers):
    rng = np.random.default_rng(0)
    worker, firms = np.arange(5 * workers) // 5, workers // 5
    home, other = rng.integers(firms, size=workers)[worker], rng.integers(firms, size=len(worker))
    data = pd.DataFrame(rng.normal(size=(len(worker), 2)), columns=["x", "y"])
    return data.assign(worker=worker, firm=np.where(rng.random(len(worker)) < 0.3, other, home))


@pytest.mark.parametrize(
    ("method", "n_jobs"), [("fit", 1), ("bootstrap", 1), ("bootstrap", 2), ("jackknife", 1)]
)
def test_ctrl_c_reaches_the_kernel_and_changes_no_later_answer(monkeypatch, method, n_jobs):
    data, solve_each = workers_and_firms(1500), batches._solve_each
    first, solved = iter([True]), queue.SimpleQueue()

    def fitted():
        return qrlib.quantreg("y ~ x | worker + firm", data, cluster="worker")

    def interrupted(work):
        if next(first, False):
            _thread.interrupt_main()
        for _ in range(6000):  # so that the count does not depend on the machine's speed
            if not work.state.stop[0]:
                time.sleep(0.01)
        solve_each(work)
        solved.put(work.out.certified.sum())

    fit = fitted()
    before = fit.bootstrap(2, rng=0).draws
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(batches, "_solve_each", interrupted)
        fitted() if method == "fit" else getattr(fit, method)(n_jobs=n_jobs)
    assert solved.get(timeout=90) == 0
    np.testing.assert_array_equal(fit.bootstrap(2, rng=0).draws, before)


def test_a_stopped_solve_makes_no_pivot(monkeypatch):
    data = workers_and_firms(100)
    problem = prepare(data["y"], data[["x"]], effects=[data["worker"].values, data["firm"].values])
    own, out = state.new_state(problem.layout, problem.target, 0.5), batches.new_solutions(1, 1)
    start = state.Vertex(own.linear, own.coef, own.rows.resid, own.rows.score, own.basis)
    monkeypatch.setattr(interrupts, "_NEVER", np.ones(1, bool))
    with pytest.raises(CancelledError):
        batches.solve_batch(own, start, batches.Batch(batches.FIT, own.linear[None]), out)
    basic = np.append(own.basis.slots.row[: own.basis.used[0]], own.basis.keys.row)
    assert (basic < 0).all()  # no row has entered the basis


def test_ctrl_c_while_compiling_leaves_the_kernel_usable(monkeypatch):
    finalize, heard, compiled = linking._Whole.finalize, threading.Event(), []

    def interrupted(library):
        _thread.interrupt_main()
        compiled.append(heard.wait(60))
        finalize(library)

    monkeypatch.setattr(linking._Whole, "finalize", interrupted)
    monkeypatch.setattr(numba.core.caching.Cache, "load_overload", lambda *_: None)
    double = jit.Entry(lambda value: 2 * value)
    with pytest.raises(KeyboardInterrupt):
        double(21)
    heard.set()
    assert double(21) == 42 and compiled == [True]


@pytest.mark.parametrize("when", ["importing", "compiling"])
def test_plain_numba_compiles_if_its_internals_have_changed(monkeypatch, capsys, when):
    if when == "importing":
        monkeypatch.delattr(qrlib.solver.simplex, "linking")
        monkeypatch.setitem(sys.modules, linking.__name__, None)
    else:  # by which time the inner kernel has been translated the quick way
        monkeypatch.setattr(linking._Whole, "_finalize_final_module", None)
    monkeypatch.setattr(numba.core.caching.Cache, "load_overload", lambda *_: None)
    square = jit.Entry(lambda vector: dot(vector, vector))
    assert square(np.array([3.0, 4.0])) == 25 and square(np.ones(2)) == 2
    assert capsys.readouterr().err.count("plain numba instead. This takes longer") == 1


@pytest.mark.parametrize("formula", ["x", "x + C(c)", "x | a", "x + C(c) | a + b"])
def test_a_fit_mapped_read_only_gives_the_same_answers_without_compiling(tmp_path, formula):
    data = clustered(0).assign(a=lambda d: d["g"] // 2, b=lambda d: d.index % 13)
    data = data.assign(c=data.index % 17, t=data.groupby("a").cumcount(), w=1.0 + data.index % 3)
    panel = {"time": "t", "weights": "w"} if "|" in formula else {}

    def mapped(value, name):
        joblib.dump(value, tmp_path / name)
        return joblib.load(tmp_path / name, mmap_mode="r")

    def answers(fit):
        results = [fit.sandwich(), fit.jackknife()]
        for options in [{}, {"bounded": True}, {"small_sample": True}, {"debias": bool(panel)}]:
            results.append(fit.bootstrap(20, rng=0, **options))
        results += [] if panel else [fit.residual_bootstrap(20, rng=0)]
        by_cvxpy = pd.DataFrame(fit.bootstrap(2, rng=0, solver="cvxpy").draws[:, 0])
        return pd.concat([fit.predict(data), by_cvxpy, *(result.tidy() for result in results)])

    fit, of_mapped = (
        qrlib.quantreg(f"y ~ {formula}", rows, cluster="a", **panel)
        for rows in (data, mapped(data, "data"))
    )
    pd.testing.assert_frame_equal(answers(mapped(of_mapped, "fit")), answers(fit))
    assert len(batches._solve_each.kernel.signatures) == 1


def test_no_array_of_rows_by_draws_exists():
    rows, reps = 20_000, 1000
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["x", "y"])
    fit = qrlib.quantreg("y ~ x", data)  # every row its own cluster
    tracemalloc.start()
    fit.bootstrap(reps, rng=0, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * reps / 5


def test_too_large_a_problem_is_refused_with_the_estimate(fit, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2 * memory.GB)
    data = pd.DataFrame({"y": np.arange(60_000.0) % 7, "x": np.arange(60_000) ** 2 % 11})
    data = data.assign(worker=data.index // 2, firm=data.index % 20_000)
    assert qrlib.quantreg("y ~ x | firm + worker", data).fallbacks == 0
    with pytest.raises(ValueError, match=r"9,001 levels beside .* would need about 1\d\.\d GB"):
        qrlib.quantreg("y ~ x | firm + job + worker", data.assign(job=data.index % 9_001))
    with pytest.raises(ValueError, match=r"reps=1,000,000,000 would need about .* 2\.0 GB are"):
        fit.bootstrap(10**9)


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    def refuse(*_):
        raise OSError("read-only file system")

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)

    def double(value):
        return 2 * value

    entry = jit.Entry(double)
    assert entry(21) == 42 and entry.kernel.stats.cache_path is None


def test_the_solver_runs_as_plain_python_with_numba_switched_off():
    script = """
import qrlib
star = qrlib.load_star().query("school <= 4")
for model in ("small + girl", "small | school", "small + girl | school + texp"):
    fit = qrlib.quantreg("score ~ " + model, star, quantile=0.3, cluster="classroom")
    draws = [fit.bootstrap(3, rng=0, bounded=box) for box in (False, True)]
    draws.append(fit.residual_bootstrap(2, rng=0))
    print(fit.fallbacks, *fit.jackknife().bse.values.ravel(), *(d.draws.sum() for d in draws))
"""
    command = [sys.executable, "-W", "ignore", "-W", "error::RuntimeWarning", "-c", script]
    plain, compiled = (
        subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": off}).split()
        for off in "10"
    )
    np.testing.assert_allclose(np.array(plain, float), np.array(compiled, float), atol=1e-8)


def test_a_kernel_says_once_that_it_compiles_and_not_when_it_is_cached(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "from qrlib.solver.simplex import jit\n"
        "double = jit.Entry(lambda value: 2 * value, jit.COMPILING)\n"
        "print(double(21), double(0.5))\n"
    )
    command = [sys.executable, "-W", "error", str(tmp_path / "kernel.py")]
    first, second = (subprocess.run(command, capture_output=True, text=True) for _ in range(2))
    assert first.stdout == second.stdout == "42 1.0\n"
    assert (first.stderr, second.stderr) == (jit.COMPILING + "\n", "")


def test_a_fit_with_fixed_effects_and_its_results_survive_pickling():
    data = clustered(0).assign(a=lambda d: d["g"] // 4, b=lambda d: d.index % 3)
    fit = qrlib.quantreg("y ~ x | a + b", data, quantile=[0.3, 0.6], cluster="g")
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.bootstrap(20, rng=0).draws, fit.bootstrap(20, rng=0).draws)
    pd.testing.assert_frame_equal(copy.predict(data), fit.predict(data))
    for result in (
        fit.bootstrap(20, rng=0),
        fit.residual_bootstrap(20),
        fit.sandwich(),
        fit.jackknife(),
    ):
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).tidy(), result.tidy())


def test_a_new_process_imports_little_and_compiles_nothing(fit):
    script = """
import sys, qrlib
print(sorted({"cvxpy", "matplotlib", "formulaic", "scipy.stats", "qrlib.study"} & set(sys.modules)))
qrlib.quantreg("score ~ small", qrlib.load_star())
print(len(qrlib.solver.simplex.batches._solve_each.kernel.stats.cache_misses))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["[]", "0"] and jit.COMPILING not in done.stderr
