"""Fitted quantiles at given rows, and their intervals.

Draws and covariances hold the terms only. With fixed effects, an interval therefore covers the
change from the sample's mean terms to the row's, and takes the level at those means as known.
Measured from the means, it does not depend on how a term is coded or where its zero lies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.recipe import Recipe
from qrlib.messages import listing, warn
from qrlib.questions.hypothesis import of_rows
from qrlib.questions.labels import by_quantile
from qrlib.questions.options import check_flags
from qrlib.results.debias import debiased_params
from qrlib.results.estimability import ROUNDING, NullSpace, fitted_values
from qrlib.results.inference import Inference
from qrlib.results.uncertainty import Fitted

MEETING = 1e-9  # fitted quantiles this close, relative to the outcome's spread, do not cross
WITH_EFFECTS = (
    "With fixed effects, an interval covers only the change from the sample's average terms to "
    "these, within the same levels. It leaves out the uncertainty of the fixed effects."
)


class Intervals(NamedTuple):
    """A user's `interval=`, `alpha=` and `method=`."""

    result: Inference | None
    alpha: float
    method: str | None


class Rows(NamedTuple):
    """Some rows and their fitted quantiles."""

    labels: pd.Index
    x: np.ndarray  # the kept terms
    fitted: np.ndarray  # (quantiles, rows); NaN where there is no prediction
    reasons: list[str]  # why there is none

    @property
    def known(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.fitted[0]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor(Fitted):
    """A fit, with what it takes to predict."""

    index: pd.Index  # of the rows used
    recipe: Recipe
    dropped: np.ndarray  # the recipe's columns that have no coefficient, on the rows used

    @cached_property
    def kept(self) -> np.ndarray:
        """Which of the recipe's columns have a coefficient."""
        references = np.zeros(len(self.recipe.terms.references), bool)
        return np.concatenate([self.estimates[0].problem.kept, references])

    @cached_property
    def null_space(self) -> NullSpace:
        return NullSpace.of(self.estimates[0].problem, self.dropped)

    def predict(self, data: Any, intervals: Intervals, rearrange: bool) -> pd.DataFrame:
        rows = self.rows(data)
        warn(*rows.reasons)
        values = self.values(rows, intervals, rearrange)
        taus, n = self.info.quantiles, len(rows.labels)
        if intervals.result is None:
            return by_quantile(values["estimate"], rows.labels, taus)
        if self.info.fixed_effects:
            warn(f"{WITH_EFFECTS} To include it, write them before the | with C().")
        long = {"quantile": np.repeat(taus, n)} | {name: v.ravel() for name, v in values.items()}
        return pd.DataFrame(long, rows.labels.take(np.tile(np.arange(n), len(taus))))

    def rows(self, data: Any) -> Rows:
        """The rows of a frame, or for None those of the fit."""
        problem = self.estimates[0].problem
        if data is None:
            fitted = np.array([problem.y - e.resid for e in self.estimates])
            return Rows(self.index, problem.x, fitted, [])
        index, complete, built, effects, incomplete = self.recipe.apply(data)
        failed = self.null_space.violated(built, self.kept, effects)
        for codes in effects:  # a cell without rows has no fixed effect
            failed[codes < 0, :-1], failed[codes < 0, -1] = False, True
        unidentified = np.zeros(len(index), bool)
        unidentified[complete] = failed.any(axis=1)

        x = np.zeros((len(index), problem.n_terms))
        x[complete] = built[:, self.kept]
        coef = np.array([np.concatenate([e.coef, *e.effects]) for e in self.estimates]).T
        fitted = np.full((len(self.estimates), len(index)), np.nan)
        fitted[:, complete] = fitted_values(x[complete], effects, coef, self.null_space.sizes).T
        fitted[:, unidentified] = np.nan
        causes = [
            (~complete, f"a value of {listing(incomplete)} is missing."),
            (unidentified, f"the data do not identify it. {self.why_unidentified(failed)}"),
        ]
        reasons = [
            f"The prediction is NaN in {columns.rows(where, index)}: {why}"
            for where, why in causes
            if where.any()
        ]
        return Rows(index, x, fitted, reasons)

    def why_unidentified(self, failed: np.ndarray) -> str:
        """The cause, in words, of what `NullSpace.violated` found."""
        terms, effects = np.any(failed[:, :-1], axis=0), failed[:, -1].any()
        names = np.array(self.recipe.names, dtype=object)[~self.kept][terms]
        causes = []
        if len(names):
            causes.append(f"the coefficient of {listing(names, 3)}, dropped as collinear")
        if effects:
            causes.append(
                f"levels of the fixed effects {listing(self.recipe.levels)} that no rows of the "
                "fit link together"
            )
        return f"It needs {', and '.join(causes)}."

    def values(self, rows: Rows, intervals: Intervals, rearrange: bool) -> dict[str, np.ndarray]:
        """The estimates, and with a result their errors and intervals: each (quantiles, rows)."""
        check_flags(rearrange=rearrange)
        values = {"estimate": rows.fitted.copy()}
        if intervals.result is not None:
            values |= self._intervals(rows, intervals.result, intervals.alpha, intervals.method)
        rising = np.argsort(self.info.quantiles)
        crossing = self._crossing(rows, rising)
        if rearrange:
            cells = np.ix_(rising, np.flatnonzero(crossing))
            order = values["estimate"][cells].argsort(axis=0)
            for name, v in values.items():  # each is sorted, but an error stays with its estimate
                own = order if name == "std_error" else v[cells].argsort(axis=0)
                v[cells] = np.take_along_axis(v[cells], own, axis=0)
        elif crossing.any():
            warn(
                f"The predicted quantiles cross in {crossing.sum():,} of {len(crossing):,} rows: a "
                "higher quantile gets a lower value, since each is fitted on its own. "
                "rearrange=True sorts them."
            )
        return values

    def check_source(self, result: Any) -> None:
        """Raise unless `result` comes from this fit."""
        wanted = "interval must be what this fit's bootstrap(), sandwich() or jackknife() returns"
        if not isinstance(result, Inference):
            raise ValueError(f"{wanted}, not {listing([result])[:40]}.")
        ours, theirs = self.info, result._info
        is_same = (ours.terms, ours.quantiles) == (theirs.terms, theirs.quantiles)
        params = self._debiased if result._debiased() else self.params
        if not (is_same and np.allclose(result._params, params, rtol=1e-6, atol=0)):
            raise ValueError(f"{wanted}, but its terms, quantiles or estimates are different.")

    @cached_property
    def _debiased(self) -> Any:
        """The estimates that this fit's `debias=True` gives; NaN if it gives none."""
        try:
            return debiased_params(self)
        except ValueError:
            return np.nan

    def _crossing(self, rows: Rows, rising: np.ndarray) -> np.ndarray:
        """The rows in which a fitted quantile lies below the one before, beyond rounding."""
        largest = np.abs(self.params).max(axis=0)
        parts = np.abs(rows.x) @ largest + np.abs(rows.fitted).max(axis=0)
        rounding = ROUNDING * parts + MEETING * self.estimates[0].problem.unit
        return np.asarray((np.diff(rows.fitted[rising], axis=0) < -rounding).any(axis=0))

    def _intervals(
        self, rows: Rows, result: Inference, alpha: float, method: str | None
    ) -> dict[str, np.ndarray]:
        self.check_source(result)
        if result._debiased():
            raise ValueError(
                "A bias-corrected bootstrap gives no predictions: it corrects the terms but not "
                "the fixed effects. Use marginal_effects or combination, or leave out debias."
            )
        problem, at = self.estimates[0].problem, list(range(len(self.estimates)))
        origin = np.average(problem.x, 0, problem.weights) if problem.effects else 0.0
        error, low, high = np.full((3, *rows.fitted.shape), np.nan)
        if (known := rows.known).any():
            names = (f"row {label}" for label in rows.labels[known].tolist())
            part = result._interval(
                of_rows(self.info, rows.x[known] - origin, at, names),
                alpha,
                method,
                tested=False,
                new=True,
            )
            level = rows.fitted[:, known] - part.estimate
            error[:, known] = part.std_error
            low[:, known], high[:, known] = level + part.conf_low, level + part.conf_high
        return {"std_error": error, "conf_low": low, "conf_high": high}
