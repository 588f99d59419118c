"""A fitted model: its estimates, and the way to each method of inference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.comparisons.rankscore import rank_score_test
from qrlib.display.model import Model
from qrlib.display.plots import plot_terms
from qrlib.messages import warn
from qrlib.questions.hypothesis import of_terms
from qrlib.questions.labels import by_quantile, places, quantile_index
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import Terms, check_alpha, one_quantile, term_positions
from qrlib.results import curves, marginal, methods
from qrlib.results.bootstrap import Bootstrap
from qrlib.results.describe import fit_notes
from qrlib.results.inference import Inference
from qrlib.results.prediction import Intervals, Predictor
from qrlib.results.sandwich import Sandwich
from qrlib.results.summarised import Summarised, Summary
from qrlib.results.testresult import TestResult
from qrlib.solver.estimate import Estimate
from qrlib.turns import in_turns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_turns
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted quantile regression, as `quantreg` returns it. Each frame it gives is a new copy."""

    _fitted: Predictor
    _clusters: pd.Index

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, terms by quantiles."""
        terms = pd.Index(self._info.terms, name="term")
        return self._by_quantile([e.coef for e in self._estimates], terms)

    @property
    def fixed_effects(self) -> dict[str, pd.DataFrame]:
        """For each factor after the ``|``, its effects, levels by quantiles."""
        return {
            name: self._by_quantile([e.effects[k] for e in self._estimates], levels)
            for k, (name, levels) in enumerate(self._fitted.recipe.levels.items())
        }

    @property
    def objective(self) -> pd.Series:
        """The minimised sum of (weighted) check losses at each quantile."""
        values = [e.objective for e in self._estimates]
        return pd.Series(values, quantile_index(self._info.quantiles), name="objective")

    @property
    def pseudo_r2(self) -> pd.Series:
        """At each quantile, 1 - `objective` / that of a constant alone (Koenker and Machado)."""
        values = self._info.pseudo_r2 or np.nan  # undefined if the outcome never varies
        return pd.Series(values, quantile_index(self._info.quantiles), name="pseudo_r2")

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals of the rows used, under the data's index, by quantiles."""
        return self._by_quantile([e.resid for e in self._estimates], self._fitted.index)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._info.nobs

    @property
    def rows_dropped(self) -> int:
        """The number of rows left out for a missing value or a zero weight."""
        return self._info.rows_dropped

    @property
    def n_clusters(self) -> int:
        """The number of clusters. With two ways, this and `clusters` go by the smaller."""
        return self._info.n_clusters

    @property
    def clusters(self) -> pd.Index:
        """The sorted cluster labels; without `cluster`, the index of the rows used."""
        return self._clusters.copy(deep=True)

    @property
    def cluster_sizes(self) -> pd.Series:
        """The number of rows used in each cluster."""
        sizes = 1 if self._info.cluster is None else np.bincount(self._estimates[0].problem.cluster)
        return pd.Series(sizes, index=self.clusters, name="rows")

    @property
    def fallbacks(self) -> int:
        """The number of simplex solves that could not be certified and went to cvxpy."""
        return sum(e.fallbacks for e in self._estimates)

    def predict(
        self,
        new_data: Any = None,
        *,
        interval: Inference | None = None,
        alpha: float = 0.05,
        method: str | None = None,
        rearrange: bool = False,
    ) -> pd.DataFrame:
        """Fitted quantiles for the rows of a frame, or for the rows used: rows by quantiles.

        Transforms and factor codings are those of the fit. A level that the fit did not see is an
        error. A row with a missing value, or one whose prediction the data do not identify, gives
        NaN and a warning. Quantiles that cross get a warning too; `rearrange` sorts them.

        With this fit's bootstrap or sandwich as `interval`, the frame has a row for each quantile
        and row, with the standard error and interval of that fitted quantile.
        """
        return self._fitted.predict(new_data, Intervals(interval, alpha, method), rearrange)

    def marginal_effects(
        self,
        variable: str,
        data: Any,
        *,
        at: Mapping[str, Any] | None = None,
        interval: Inference | None = None,
        alpha: float = 0.05,
        method: str | None = None,
    ) -> pd.DataFrame:
        """A variable's effect on each fitted quantile, averaged over the rows of `data`.

        For a number it is the derivative, through every term that the variable enters. For a factor
        or a 0/1 dummy it is the change from the reference level to each other level. The average
        uses the fit's weights. The frame is laid out as `tidy` is.

        Parameters
        ----------
        at
            Values to give some variables in every row, as in ``{"age": [30, 50]}``. A list gives an
            effect for each value.
        interval
            This fit's bootstrap or sandwich, for standard errors, p-values and intervals.
        """
        intervals = Intervals(interval, alpha, method)
        return marginal.marginal_effects(self._fitted, variable, data, at, intervals)

    def bootstrap(
        self,
        reps: int | None = None,
        *,
        rng: int | np.random.Generator | None = None,
        multipliers: str | np.ndarray = "mammen",
        bounded: bool = False,
        small_sample: bool = False,
        debias: bool = False,
        solver: str = "simplex",
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> Bootstrap:
        """The wild gradient bootstrap (Hagemann 2017, Algorithm 3.2).

        Parameters
        ----------
        reps
            The number of draws: 999, or the number of rows of a `multipliers` array.
        rng
            A seed or generator. The same one gives the same draws for any `n_jobs`.
        multipliers
            ``"mammen"``, ``"rademacher"``, ``"webb"``, ``"normal"``, ``"exponential"``, or an
            array, reps by clusters, in the order of `clusters`; a frame's columns name them.
        bounded
            Minimise over a compact set in place of the paper's extra row.
        small_sample
            Correct for few, unequal or few treated clusters, the tails and fixed effects. This is
            the one to report. It is always bounded.
        debias
            Remove the bias of fixed effects with few rows each, from the estimates and the draws,
            by the split-panel jackknife. It needs ``quantreg(..., time=)``.
        solver
            ``"simplex"`` or ``"cvxpy"``, whichever the fit used.
        n_jobs
            The number of cores; -1 is all.
        progress
            Whether to show a progress bar; by default, only on long work.
        """
        if isinstance(multipliers, pd.DataFrame) and not self._info.crossed:
            at = places(multipliers.columns, self._clusters, "The columns of multipliers")
            multipliers = multipliers.iloc[:, at]
        source = methods.bootstrap(
            self._with_terms(),
            reps,
            rng,
            multipliers,
            bounded=bounded,
            small_sample=small_sample,
            debias=debias,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )
        return Bootstrap(source)._warned(self._info)

    def residual_bootstrap(
        self,
        reps: int = 999,
        *,
        rng: int | np.random.Generator | None = None,
        solver: str = "simplex",
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> Bootstrap:
        """The wild bootstrap of Feng, He and Hu, which takes rows to be independent."""
        source = methods.residual_bootstrap(
            self._with_terms(), reps, rng, solver, n_jobs=n_jobs, progress=progress
        )
        return Bootstrap(source)._warned(self._info)

    def sandwich(self, kind: str = "cluster") -> Sandwich:
        """Analytic errors.

        With clusters, `kind` is "cluster" (Parente and Santos Silva) or "qreg2" (the same, as
        Stata computes it). "powell" and "nid", R's "ker" and "nid", take rows to be independent.
        """
        return Sandwich(methods.sandwich(self._with_terms(), kind), kind)._warned(self._info)

    def jackknife(self, *, n_jobs: int = -1, progress: bool | None = None) -> Sandwich:
        """Standard errors from deleting one cluster at a time."""
        source = methods.jackknife(self._with_terms(), n_jobs=n_jobs, progress=progress)
        return Sandwich(source, "jackknife")._warned(self._info)

    def rank_test(
        self,
        terms: Terms,
        *,
        quantile: float | None = None,
        alpha: float = 0.05,
        solver: str = "simplex",
    ) -> TestResult:
        """Wang and He's cluster rank score test that `terms` are zero at one quantile."""
        info = self._with_terms().info
        methods.one_way(info, "The rank score test", "use bootstrap().test() or sandwich().wald()")
        check_alpha(alpha)
        columns, at = term_positions(info, terms), one_quantile(info, quantile)
        if len(columns) == len(info.terms) and not info.fixed_effects:
            raise ValueError(
                "The rank score test fits the model without the tested terms, so terms must leave "
                "out at least one, such as the intercept."
            )
        null, fit = of_terms(info, columns, [at]), self._estimates[at]
        with null.naming_singularity("rank score"):
            decision = rank_score_test(fit.problem, columns, fit.tau, alpha, solver)
        texts = tuple(map(str, null.notes(methods.of_estimates(self._fitted, at, columns))))
        warn(*texts)
        name = "Cluster rank score test (Wang and He)"
        return TestResult(*decision, alpha, null.text, null.quantiles, name, len(columns), texts)

    def tidy(self) -> pd.DataFrame:
        """A row for each quantile and term. Standard errors come from `bootstrap` or `sandwich`."""
        info = self._info
        return pd.DataFrame(
            {
                "quantile": np.repeat(info.quantiles, len(info.terms)),
                "term": info.terms * len(info.quantiles),
                "estimate": self._fitted.params.ravel(),
            }
        )

    def plot(self, terms: Terms = None, *, labels: Mapping[Any, str] | None = None) -> Figure:
        """Each term's estimate against the quantile. `labels` is as in a result's `table`."""
        names = [self._info.terms[j] for j in term_positions(self._with_terms().info, terms)]
        return plot_terms(Model(self._info, lambda *_: self.tidy()), names, labels)

    def plot_curves(
        self,
        variable: str,
        data: Any,
        *,
        at: Mapping[str, Any] | None = None,
        interval: Inference | None = None,
        alpha: float = 0.05,
        method: str | None = None,
        rearrange: bool = False,
    ) -> Figure:
        """The fitted quantiles against one variable, over its range in `data`.

        The other variables are held at the values in `at`, or else at typical values that occur
        together. A list in `at` gives curves for each of its values. `interval` and `rearrange` are
        as in `predict`.
        """
        intervals = Intervals(interval, alpha, method)
        return curves.plot(self._fitted, variable, data, at, intervals, rearrange)

    def _summary(self) -> Summary:
        table = self.params.reset_index() if self._info.terms else None
        notes = fit_notes(self._info, self._estimates)
        return Summary("Quantile regression", self._info.facts(), table, notes)

    def _with_terms(self) -> Predictor:
        """The model, for the methods that are about its terms."""
        if not self._info.terms:
            raise ValueError(
                f"{self._info.formula!r} has no term, only fixed effects, and those get no "
                "standard errors, tests or plots. fixed_effects holds their estimates. For "
                "inference on a factor, write it before the |, inside C()."
            )
        return self._fitted

    @property
    def _info(self) -> ModelInfo:
        return self._fitted.info

    @property
    def _estimates(self) -> Sequence[Estimate]:
        return self._fitted.estimates

    def _by_quantile(self, values: list[np.ndarray], index: pd.Index) -> pd.DataFrame:
        return by_quantile(values, index, self._info.quantiles)
