"""One measurement in a process of its own: python -m benchmarks.worker TASK DESIGN REPEATS ...

Prints the seconds of each repeat, then the process's peak memory.
"""

import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qrlib
from benchmarks.designs import DESIGNS, formula, monte_carlo
from qrlib.corrections.leverage import measure_leverage

_FOLDER = tempfile.TemporaryDirectory()


def fit(data: pd.DataFrame, package: str) -> Callable[[], object]:
    model = formula(data)
    if package in ("simplex", "cvxpy"):
        return lambda: qrlib.quantreg(model, data, cluster="cluster", solver=package)
    # The peers take fixed effects only as dummies. They get them ready-made, untimed.
    x = pd.get_dummies(
        data, columns=list(data.filter(regex="^effect")), drop_first=True, dtype=float
    )
    x = x.drop(columns=["y", "cluster"])
    if package == "statsmodels":
        from statsmodels.regression.quantile_regression import QuantReg

        matrix = np.column_stack([np.ones(len(x)), x])
        return lambda: QuantReg(data["y"].to_numpy(), matrix).fit(0.5)
    import pyfixest

    model, frame = "y ~ " + " + ".join(x), x.assign(y=data["y"])
    method = package.removeprefix("pyfixest ")
    return lambda: pyfixest.quantreg(model, frame, quantile=0.5, method=method, vcov="iid")


def percentiles(data: pd.DataFrame) -> Callable[[], object]:
    quantiles = np.arange(1, 100) / 100
    return lambda: qrlib.quantreg(formula(data), data, quantile=quantiles, cluster="cluster")


def draws(data: pd.DataFrame, reps: str, n_jobs: str) -> Callable[[], object]:
    fitted = qrlib.quantreg(formula(data), data, cluster="cluster")
    return lambda: fitted.bootstrap(reps=int(reps), rng=0, n_jobs=int(n_jobs), progress=False)


def bounded(data: pd.DataFrame, reps: str, quantile: str, box: str) -> Callable[[], object]:
    fitted = qrlib.quantreg(formula(data), data, quantile=float(quantile), cluster="cluster")
    return lambda: fitted.bootstrap(
        int(reps), rng=0, n_jobs=1, bounded=box == "True", progress=False
    )


def correction(data: pd.DataFrame, part: str, reps: str = "999") -> Callable[[], object]:
    """Draws by "default", with "small_sample" or with "debias"; or what the "warnings" compute.

    A part that begins with "two-way" clusters by the year as well.
    """
    data["year"] = data.groupby("cluster").cumcount()
    cluster = ["cluster", "year"] if part.startswith("two-way") else "cluster"
    fitted = qrlib.quantreg(formula(data), data, cluster=cluster, time="year")
    if part == "warnings":
        return partial(measure_leverage, fitted._estimates)
    work = partial(fitted.bootstrap, int(reps), rng=0, n_jobs=1, progress=False)
    return partial(work, small_sample=part.endswith("small_sample"), debias=part == "debias")


def predicted(data: pd.DataFrame, part: str) -> Callable[[], object]:
    """Intervals for 10,000 rows, from 999 draws by "default" or with "small_sample"."""
    fitted = qrlib.quantreg(formula(data), data, cluster="cluster")
    boot = fitted.bootstrap(rng=0, small_sample=part == "small_sample", progress=False)
    return partial(fitted.predict, data.sample(10_000, replace=True, random_state=0), interval=boot)


def read(data: pd.DataFrame, package: str) -> Callable[[], object]:
    """The frame as a CSV file with four decimals and a column of text."""
    import pyarrow.csv

    pyarrow.set_cpu_count(os.cpu_count() or 1)  # as for a user, who sets no limit on threads
    path = Path(_FOLDER.name, "data.csv")
    frame = data.round(4).assign(region=np.array(["north", "south"])[data["cluster"] % 2])
    pyarrow.csv.write_csv(pyarrow.table(frame), path)
    return partial(qrlib.read_table if package == "qrlib" else pd.read_csv, path)


def step(data: pd.DataFrame, name: str, reps: str) -> Callable[[], object]:
    """One step from a formula to a table, on one core. The others take the fit ready-made."""
    if name == "fit":
        return lambda: qrlib.quantreg(formula(data), data, cluster="cluster").summary()
    fitted = qrlib.quantreg(formula(data), data, cluster="cluster")
    draw = partial(fitted.bootstrap, int(reps), rng=0, n_jobs=1, progress=False)
    methods: dict[str, Callable[[], Any]] = {
        "bootstrap": draw,
        "small_sample": partial(draw, small_sample=True),
        "sandwich": fitted.sandwich,
        "jackknife": lambda: fitted.jackknife(n_jobs=1, progress=False),
    }
    return lambda: methods[name]().summary()


def whole(data: pd.DataFrame, reps: str) -> Callable[[], object]:
    return lambda: draws(data, reps, "-1")()


def main(task: str, design: str, repeats: str, *options: str) -> None:
    warnings.simplefilter("ignore")
    tasks: dict[str, Callable[..., Callable[[], object]]]
    known = fit, percentiles, draws, bounded, correction, predicted, read, step, whole
    tasks = {each.__name__: each for each in known}
    small = monte_carlo().assign(effect0=lambda frame: frame["cluster"] // 5)
    (fit(small, *options) if task == "fit" else draws(small, "20", "1"))()  # import and compile
    work = tasks[task](DESIGNS[design](), *options)
    for _ in range(int(repeats)):
        begun = time.perf_counter()
        work()
        print(time.perf_counter() - begun, flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("peak", peak * (1 if sys.platform == "darwin" else 1024))


if __name__ == "__main__":
    main(*sys.argv[1:])
