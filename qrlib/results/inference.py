"""What bootstrap and sandwich results have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from qrlib.display.layout import TableOptions, regression_table
from qrlib.display.model import Model
from qrlib.display.plots import plot_levels, plot_terms
from qrlib.display.summary import Facts
from qrlib.display.tables import Table
from qrlib.messages import warn
from qrlib.questions import hypothesis as linear
from qrlib.questions import options as checks
from qrlib.questions.hypothesis import Hypothesis, Restrictions
from qrlib.questions.labels import by_quantile, quantile_by_term
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import Quantiles, Terms, one_quantile, quantile_positions
from qrlib.results import answers
from qrlib.results.answers import TAILS, Interval, Tested
from qrlib.results.diagnostics import errors
from qrlib.results.summarised import Summarised, Summary
from qrlib.results.testresult import TestResult
from qrlib.results.uncertainty import Uncertainty
from qrlib.turns import in_turn, in_turns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHECKED = 200  # of more intervals than this, the widest are checked for too few clusters


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written to, or made writable."""
    array.flags.writeable = False
    return array.view()


@in_turns
@dataclass(frozen=True, eq=False, repr=False)
class Inference(Summarised):
    """Estimates with a measure of their uncertainty. Every frame returned is a fresh copy.

    An interval's `method` is "symmetric" (the default), "percentile", "basic" or "normal" for a
    bootstrap, and "normal" for a sandwich. A p-value is that of the test of zero which it inverts.
    """

    _source: Uncertainty

    @property
    def _info(self) -> ModelInfo:
        return self._source.info

    @property
    def _params(self) -> np.ndarray:
        return self._source.params

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, terms x quantiles."""
        return self._wide(self._params)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, terms x quantiles."""
        return self._wide(self._source.errors)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._info.nobs

    @property
    def n_clusters(self) -> int:
        """The number of clusters; with two ways of clustering, the smaller number."""
        return self._info.n_clusters

    @property
    def effective_clusters(self) -> pd.DataFrame:
        """How many equal clusters would inform each term as well, terms x quantiles.

        It is NaN for a method that ignores clusters, and for a result saved without it.
        """
        counts = self._info.effective_clusters
        return self._wide(np.array(counts) if counts else np.full(self._params.shape, np.nan))

    @property
    def warnings(self) -> pd.DataFrame:
        """The warnings that concern each estimate, a line each: terms x quantiles."""
        texts = np.full(self._params.shape, "", dtype=object)
        for diagnostic in self._source.notes:
            texts[diagnostic.cells] += f"{diagnostic}\n"
        return self._wide(texts).map(str.rstrip)

    def cov_params(self, quantile: float | None = None) -> pd.DataFrame:
        """The estimates' covariance, by (quantile, term); or at one quantile, by term."""
        if quantile is None:
            at, index = list(range(len(self._params))), self._index()
        else:
            at, index = [one_quantile(self._info, quantile)], self.params.index
        values = self._source.covariance(at).reshape(len(index), -1)
        return pd.DataFrame(values, index=index, columns=index.copy(), copy=True)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Pointwise intervals: `conf_low` and `conf_high` by (quantile, term)."""
        tidy = self._tidy(None, None, alpha, method, tested=False)
        return tidy[["conf_low", "conf_high"]].set_axis(self._index())

    def tidy(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """A row for each quantile and term: estimate, standard error, p-value and interval."""
        return self._tidy(None, None, alpha, method)

    def combination(
        self,
        expression: Any,
        *,
        quantile: Quantiles = None,
        alpha: float = 0.05,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Linear combinations of the terms at each quantile, laid out as `tidy` is.

        `expression` is text such as "small - regaide", a list of such texts, or a matrix with a
        row for each combination. A DataFrame's columns name terms, and its index the combinations.
        """
        at = quantile_positions(self._info, quantile)
        return self._combined(linear.of_combinations(self._info, expression, at), alpha, method)

    def difference(
        self,
        terms: Terms,
        first: float,
        second: float,
        *,
        alpha: float = 0.05,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Each term at quantile `first` minus the same at `second`, with its interval."""
        i, j = one_quantile(self._info, first), one_quantile(self._info, second)
        if i == j:
            raise ValueError(f"A difference needs two different quantiles; both are {first}.")
        contrast = linear.of_difference(self._info, checks.term_positions(self._info, terms), i, j)
        return self._combined(contrast, alpha, method).drop(columns="quantile")

    def wald(
        self, hypothesis: Hypothesis, *, quantile: float | None = None, alpha: float = 0.05
    ) -> TestResult:
        """The chi-square Wald test at one quantile (Corollary 3.7), with this covariance.

        `hypothesis` is text such as "small = 0, regaide = 0", a matrix R, or a tuple (R, r). The
        name of a factor or spline, such as "C(year)", tests all its terms.
        """
        checks.check_alpha(alpha)
        null = linear.of_hypothesis(self._info, hypothesis, [one_quantile(self._info, quantile)])
        if null.sides.any():
            raise ValueError(
                "A Wald test takes equalities only; a bootstrap's test() takes >= and <=."
            )
        tested = answers.wald_test(self._source, null, alpha, self._name())
        return self._tested(tested, null, alpha, f"Wald test, {self._name()} covariance")

    def plot(
        self,
        terms: Terms = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> Figure:
        """Each term against the quantile, with pointwise intervals. `labels` is as in `table`."""
        return plot_terms(
            self._model(alpha, method, tested=False), self._of_terms(terms).names, labels
        )

    def plot_levels(
        self,
        terms: Terms,
        *,
        quantile: Quantiles = None,
        alpha: float = 0.05,
        method: str | None = None,
        bands: bool = True,
        labels: Mapping[Any, str] | None = None,
    ) -> Figure:
        """An event-study plot: a factor's coefficients along its levels, by quantile.

        The reference level is at zero. Beside the pointwise intervals, a bootstrap draws one band
        that covers all the levels and quantiles shown. `labels` is as in `table`.
        """
        checks.check_flags(bands=bands)
        band = getattr(self, "bands", None) if bands else None
        model = self._model(alpha, method, tested=False)
        return plot_levels(model, terms, quantile=quantile, bands=band, labels=labels)

    def table(self, *, alpha: float = 0.05, method: str | None = None, **options: Any) -> Table:
        """A regression table for LaTeX, HTML, Word or CSV. The options are `qrlib.table`'s."""
        return regression_table({"": self._model(alpha, method)}, TableOptions(**options))

    # The protocol by which maketables' `ETable` takes a result.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """maketables gives a model one column, so several quantiles go down the rows."""
        tidy = self.tidy().set_axis(["tau", "term", "b", "se", "p", "ci95l", "ci95u"], axis=1)
        if len(self._info.quantiles) > 1:
            tidy["term"] += tidy["tau"].map(" (quantile {:g})".format)
        error = tidy["se"].where(tidy["se"].between(0, np.inf, "neither"))
        tidy = tidy.assign(t=tidy["b"] / error, p=tidy["p"].where(error.notna()))
        return tidy.drop(columns=["tau", "term"]).set_axis(list(tidy["term"]))

    @property
    def __maketables_depvar__(self) -> str:
        return self._info.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(name for name, _ in self._info.fixed_effects) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str] | None:
        return ["Quantile", "N"] if len(self._info.quantiles) == 1 else None

    def __maketables_stat__(self, key: str) -> Any:
        info = self._info
        rows: dict[str, Any] = {"N": info.nobs, "n_clusters": info.cluster and info.n_clusters}
        if len(info.quantiles) == 1:
            rows |= {
                "Quantile": f"{info.quantiles[0]:g}",
                "pseudo_r2": min(info.pseudo_r2, default=None),
            }
        return self._describe() if key == "se_type" else rows.get(key)

    @abstractmethod
    def _name(self) -> str:
        """The method, to stand before "covariance" or "standard errors"."""

    @abstractmethod
    def _describe(self) -> str:
        """How the standard errors were made."""

    @abstractmethod
    def _method(self, method: str | None, alpha: float = 0.5) -> str:
        """The interval's method, checked at this level; None is the default."""

    def _interval(
        self, sums: Restrictions, alpha: float, method: str | None, *, tested: bool, new: bool
    ) -> Interval:
        """Intervals, with their warnings.

        `tested` says that the p-values will be shown beside them. `new` says that `sums` is not
        just some of the terms, whose other warnings the result gave when it was made.
        """
        checks.check_alpha(alpha)
        method, source = self._method(method, alpha), self._source
        found = answers.interval(source, sums, alpha, method)
        is_real, is_known = sums.matrix.any(axis=2), found.std_error > 0
        is_endless = np.isinf(found.conf_low) & np.isfinite(found.std_error)
        diagnostics = [*errors.beyond_level(is_endless, alpha)]
        if method in TAILS:
            diagnostics += errors.no_width((found.conf_low == found.conf_high) & is_real)
        if new:
            diagnostics += errors.meaningless(~is_known & is_real)
            widest = np.sort(np.argsort(-found.std_error.max(axis=0))[:CHECKED])
            some = sums.take(widest)
            warn(*source.repeated(sums))
            warn(*some.notes(source.diagnostics_of_each(some, found.std_error[:, widest])))
        else:
            diagnostics += errors.unbounded(found.std_error)
        warn(*sums.notes(diagnostics))
        if tested and method in TAILS:
            self._check_agreement(found, alpha, method)
        return found

    def _tidy(
        self,
        terms: Terms,
        quantile: Quantiles,
        alpha: float,
        method: str | None,
        tested: bool = True,
    ) -> pd.DataFrame:
        """`tidy`'s rows for some terms and quantiles. It warns of no others."""
        sums = self._of_terms(terms, quantile)
        interval = self._interval(sums, alpha, method, tested=tested, new=False)
        return self._long(interval._asdict(), sums.quantiles, sums.names)

    def _of_terms(self, terms: Terms, quantile: Quantiles = None) -> Restrictions:
        columns = checks.term_positions(self._info, terms)
        return linear.of_terms(self._info, columns, quantile_positions(self._info, quantile))

    def _check_agreement(self, found: Interval, alpha: float, method: str) -> None:
        reject = (found.conf_low > 0) | (found.conf_high < 0)
        checks.check_agreement(found.p_value, reject, alpha, int(self._source.reps), TAILS[method])

    def _tested(self, tested: Tested, null: Restrictions, alpha: float, method: str) -> TestResult:
        """Give a test's own warnings. It keeps them, and those about the estimates behind it."""
        warn(*tested.notes, *self._source.repeated(null))
        texts = tuple(str(note) for note in (*tested.notes, *self._source.inherited(null)))
        name, df = method + self._debiased(), tested.df
        return TestResult(*tested.decision, alpha, null.text, null.quantiles, name, df, texts)

    def _warned(self, of_fit: ModelInfo) -> Self:
        """Give each warning that the fit has not given."""
        warn(*self._source.notes[len(of_fit.diagnostics) :])
        return self

    def _debiased(self) -> str:
        """What to add to a title if the estimates are not the fit's."""
        return ""

    def _summarised(self, facts: Facts, columns: dict[str, np.ndarray], *more: Any) -> Summary:
        """The model's summary, with a method's own facts, columns and notes."""
        info = self._info
        if info.effective_clusters:
            columns = columns | {"effective_clusters": np.array(info.effective_clusters)}
        title = f"Quantile regression of {info.outcome}{self._debiased()}"
        notes = [str(note) for note in (*info.notes, *self._source.notes, *more)]
        return Summary(title, [*info.facts(), *facts], self._long(columns), notes)

    def _wide(self, values: np.ndarray) -> pd.DataFrame:
        return by_quantile(values, pd.Index(self._info.terms, name="term"), self._info.quantiles)

    def _index(self) -> pd.MultiIndex:
        return quantile_by_term(self._info.quantiles, self._info.terms)

    def _long(
        self,
        columns: Mapping[str, np.ndarray],
        quantiles: Sequence[float] = (),
        names: Sequence[Any] = (),
    ) -> pd.DataFrame:
        """(quantiles, terms) arrays as columns beside their labels, by default the model's."""
        taus, names = quantiles or self._info.quantiles, list(names or self._info.terms)
        labels = {"quantile": np.repeat(taus, len(names)), "term": names * len(taus)}
        return pd.DataFrame(labels | {name: values.flatten() for name, values in columns.items()})

    def _combined(self, sums: Restrictions, alpha: float, method: str | None) -> pd.DataFrame:
        interval = self._interval(sums, alpha, method, tested=True, new=True)
        return self._long(interval._asdict(), sums.quantiles, sums.names)

    def _model(self, alpha: float, method: str | None, tested: bool = True) -> Model:
        """This result, as a table or a plot takes it."""
        return Model(
            self._info,
            partial(self._tidy, alpha=alpha, method=method, tested=tested),
            errors=self._describe(),
            alpha=alpha,
            method=self._method(method),
            diagnostics=self._source.notes,
            remark=self._debiased(),
        )


@in_turn
def table(
    results: Sequence[Inference | pd.DataFrame] | Mapping[str, Inference | pd.DataFrame],
    *,
    alpha: float = 0.05,
    method: str | None = None,
    **options: Any,
) -> Table:
    """Several results, or frames laid out as `tidy()`, side by side in one regression table.

    The keys of a dict head the models' columns; a list is numbered. `alpha` and `method` set the
    results' intervals and p-values. The other options are terms, quantiles, labels, digits, below,
    stars, caption, rows, notes, warnings and layout: see `display.layout.TableOptions`.
    """
    if isinstance(results, list | tuple):
        results = {f"({number})": result for number, result in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise ValueError("results must be a list or dict of results, as in [boot1, boot2].")
    models = {}
    for name, result in results.items():
        if not isinstance(result, Inference | pd.DataFrame):
            raise ValueError(
                f"Model {name} is a {type(result).__name__}, but a table needs standard errors: "
                "pass what fit.bootstrap() or fit.sandwich() returns, or a frame like its tidy()."
            )
        models[str(name)] = (
            result._model(alpha, method) if isinstance(result, Inference) else result
        )
    return regression_table(models, TableOptions(**options))
