"""Every public call gives the same answer from several threads, and changes no setting."""

import inspect
import sys
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import qrlib
from qrlib import turns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:More than 20 figures")

FORMULA = "y ~ x + log(1 + z**2) + C(g, levels=['a', 'b', 'c']) | unit"
SLOW = {"load_star", "Table.to_docx"}
WRITERS = {"csv": "to_csv", "dta": "to_stata", "parquet": "to_parquet", "xlsx": "to_excel"}


def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(160, 3)), columns=["y", "x", "z"])
    return data.assign(unit=data.index // 8, t=data.index % 8, g=rng.choice(list("abc"), 160))


def settings():
    pandas = pd._config.config._global_config
    return (
        list(warnings.filters),
        warnings.showwarning,
        repr(pandas),
        repr(dict.items(mpl.rcParams)),
    )


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


@pytest.fixture(scope="module")
def tried(tmp_path_factory):
    """Each function of qrlib, each method and property of what they return, and their answers."""
    data, folder = panel(), tmp_path_factory.mktemp("threads")
    fitting = partial(qrlib.quantreg, data=data, quantile=[0.3, 0.6], cluster="unit", time="t")
    fit, few = fitting(FORMULA), {"reps": 39, "rng": 0, "n_jobs": 1}
    boot, errors = fit.bootstrap(**few), fit.sandwich()
    boot.save(folder / "saved")
    arguments = {
        "bootstrap": ((), few | {"small_sample": True, "debias": True}),
        "residual_bootstrap": ((), few),
        "jackknife": ((), {"n_jobs": 1}),
        "rank_test": (("x",), {"quantile": 0.3}),
        "predict": ((data,), {"interval": boot}),
        "marginal_effects": (("z", data), {"interval": boot}),
        "plot_curves": (("x", data), {}),
        "plot": (("x",), {}),
        "plot_levels": (("g",), {}),
        "combination": (("2 * x",), {}),
        "difference": (("x", 0.6, 0.3), {}),
        "test": (("x = 0",), {}),
        "test_constant": (("x",), {}),
        "wald": (("x = 0",), {"quantile": 0.3}),
        "save": ((folder / "again",), {}),
        "to_docx": ((folder / "table.docx",), {}),
    }

    def use(owner, name):
        member, (given, options) = getattr(owner, name), arguments.get(name, ((), {}))
        return member(*given, **options) if inspect.ismethod(member) else member

    found = {
        "quantreg": partial(fitting, FORMULA),
        "quantreg by cvxpy": partial(fitting, "y ~ x", solver="cvxpy"),
        "load": partial(qrlib.load, folder / "saved"),
        "load_star": qrlib.load_star,
        "table": partial(qrlib.table, [boot, errors]),
    }
    for end, writer in WRITERS.items():
        getattr(data, writer)(folder / f"a.{end}")
        found[f"read_table {end}"] = partial(qrlib.read_table, folder / f"a.{end}")
    assert {name.split()[0] for name in found} == set(qrlib.__all__)
    for owner in (fit, boot, boot.table()):
        found |= {f"{type(owner).__name__}.{n}": partial(use, owner, n) for n in public(owner)}
    answers = {name: comparable(call()) for name, call in found.items()}  # and all is imported
    yield found, answers
    plt.close("all")


def comparable(answer):
    if isinstance(answer, Figure):
        return [line.get_xydata().tobytes() for axes in answer.axes for line in axes.lines]
    answer = answer.tidy() if hasattr(answer, "tidy") else answer
    if isinstance(answer, np.ndarray):
        return answer.tobytes()
    return answer.to_csv() if hasattr(answer, "to_csv") else repr(answer)


def test_every_call_from_several_threads(tried, monkeypatch):
    """Chance decides whether threads meet, so each place where they could is watched as well."""
    (calls, alone), enter, unsafe = tried, warnings.catch_warnings.__enter__, set()

    def watched(self):
        by = sys._getframe(1).f_globals["__name__"]
        if by.startswith("qrlib") or not turns._TURN._is_owned():
            unsafe.add((by, *(f.name for f in traceback.extract_stack() if "qrlib" in f.filename)))
        return enter(self)

    before = settings()
    with monkeypatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.setattr(turns, "PATIENCE", 60)  # however busy the machine
        patch.setattr(warnings.catch_warnings, "__enter__", watched)
        names = [name for name in calls for _ in range(1 if name in SLOW else 2)]
        answers = list(pool.map(lambda name: (name, calls[name]()), names))
    assert not unsafe
    assert settings() == before
    assert [name for name, answer in answers if comparable(answer) != alone[name]] == []


def test_a_formulas_function_runs_under_the_users_settings():
    def seen(values):
        found.append(settings())
        return values

    found, data = [], panel()
    qrlib.quantreg("y ~ log(x**2)", data)
    before = settings()
    qrlib.quantreg("y ~ seen(x)", data).predict(data)
    assert found and all(each == before for each in found)


def test_a_formulas_function_may_wait_for_another_fit(monkeypatch):
    def waits(values):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(qrlib.quantreg, "y ~ x", data).result(timeout=30)
        return values

    data = panel()
    monkeypatch.setattr(turns, "PATIENCE", 0.01)
    assert qrlib.quantreg("y ~ waits(x)", data).nobs == len(data)
