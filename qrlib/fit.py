"""The front door: fit a quantile regression from a formula and a data frame."""

import sys
from collections import ChainMap
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from qrlib.design.build import build_design
from qrlib.messages import listing
from qrlib.results.describe import describe
from qrlib.results.fit import Fit
from qrlib.results.prediction import Predictor
from qrlib.solver.estimate import check_solver, estimate
from qrlib.solver.problem import prepare


def quantreg(
    formula: str,
    data: Any,
    *,
    quantile: float | Sequence[float] | np.ndarray = 0.5,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    time: str | None = None,
    solver: str = "simplex",
) -> Fit:
    """Fit a linear quantile regression at one or several quantiles.

    Parameters
    ----------
    formula
        As in ``"wage ~ educ + C(region) | firm + year"``, in formulaic's syntax. Factors after
        ``|`` are fixed effects and replace the intercept. A formula is Python code: it sees your
        variables and functions, and must come from someone you trust.
    data
        A pandas or polars DataFrame. Rows with a missing value in any used column, or a zero
        weight, are dropped with a warning that counts them.
    quantile
        A number strictly between 0 and 1, or a sequence of them.
    cluster
        The column that identifies independent clusters, or two columns for two-way clusters, as in
        ``["firm", "year"]``. ``"state:year"`` is one way, with a cluster for each pair. Left out,
        every row is its own cluster.
    weights
        A column of sampling weights.
    time
        The column that orders a unit's rows: numbers, dates, periods or an ordered categorical.
        It does not change the fit; ``bootstrap(debias=True)`` splits the panel by it.
    solver
        ``"simplex"`` or ``"cvxpy"``.
    """
    quantiles = _quantiles(quantile)
    check_solver(solver)
    frame = sys._getframe(1)
    design = build_design(
        formula,
        data,
        cluster=cluster,
        weights=weights,
        time=time,
        caller=ChainMap(dict(frame.f_locals), frame.f_globals),
        n_quantiles=len(quantiles),
    )
    problem = prepare(design.y, design.terms.x, design.cluster, design.effects, design.weights)
    if design.terms.names and not problem.kept.any():
        names = listing([*design.terms.names, *design.terms.empty])
        cause = "constant within the fixed effects" if design.effects else "zero in every row"
        message = f"No term is left to estimate: {names} is {cause}."
        raise ValueError(" ".join([message, *design.terms.notes]))
    estimates = tuple(estimate(problem, tau, solver=solver) for tau in quantiles)
    dropped = np.column_stack([design.terms.x[:, ~problem.kept], *design.terms.references.values()])
    fitted = Predictor(
        info=describe(formula, design, estimates, weights),
        estimates=estimates,
        crossed=None if design.crossed is None else design.crossed[0],
        time=design.time,
        index=design.index,
        recipe=design.recipe,
        dropped=dropped,
    )
    return Fit(fitted, design.clusters)


def _quantiles(quantile: Any) -> tuple[float, ...]:
    given = quantile.tolist() if isinstance(quantile, np.ndarray) else quantile
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise ValueError("quantile is empty: give a number between 0 and 1, or several.")
    for value in values:
        number = isinstance(value, Real)
        if not (number and 0 < value < 1):
            hint = f" For a percentile write {value / 100:g}." if number and 1 < value < 100 else ""
            raise ValueError(
                f"quantile must be a number strictly between 0 and 1, not {listing([value])}.{hint}"
            )
    if len({round(float(value), 10) for value in values}) < len(values):
        raise ValueError(f"quantile lists a value twice: {listing(values, 20)}.")
    return tuple(map(float, values))
