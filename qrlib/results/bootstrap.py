"""Inference from bootstrap draws of the quantile process."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrlib.display.plots import plot_terms
from qrlib.messages import warn
from qrlib.questions import options
from qrlib.questions.hypothesis import Hypothesis, Restrictions, of_constancy, of_hypothesis
from qrlib.questions.options import Quantiles, Terms, quantile_positions, term_positions
from qrlib.results import answers, storage
from qrlib.results.answers import METHODS, TAILS
from qrlib.results.diagnostics import errors
from qrlib.results.inference import Inference, read_only
from qrlib.results.summarised import Summary
from qrlib.results.testresult import TestResult
from qrlib.results.uncertainty import Drawn
from qrlib.turns import in_turns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WEIGHTS = ("bootstrap", "analytic", "identity")
NORMS = {"euclidean": "Euclidean", "max": "maximum"}
STATISTICS = {"ks": "Kolmogorov-Smirnov", "cvm": "Cramer-von Mises"}


@in_turns
@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Inference):
    """The result of `fit.bootstrap()`, `fit.residual_bootstrap()` or `qrlib.load(path)`."""

    _source: Drawn

    @property
    def draws(self) -> np.ndarray:
        """The bootstrap estimates, reps x quantiles x terms."""
        return read_only(self._source.draws)

    @property
    def diverged(self) -> np.ndarray:
        """Which draws diverged or, with `bounded=True`, lie at the bound: reps x quantiles."""
        return read_only(self._source.record.diverged)

    @property
    def reps(self) -> int:
        """The number of draws at each quantile."""
        return self._source.reps

    @property
    def fallbacks(self) -> int:
        """The number of solves that the simplex could not certify and passed to cvxpy."""
        return self._source.record.fallbacks

    def test(
        self,
        hypothesis: Hypothesis,
        *,
        quantile: Quantiles = None,
        alpha: float = 0.05,
        weight: str = "bootstrap",
        norm: str = "euclidean",
        statistic: str = "ks",
    ) -> TestResult:
        """Test that R(tau) beta(tau) = r(tau) at every quantile (Algorithm 3.4).

        hypothesis: text ("small = regaide, girl = 0"; "small >= 0" for nowhere negative;
            "C(year)" for a whole factor), a compiled pattern for the terms that it finds, a matrix
            R, a tuple (R, r), or a function of tau that returns one of these.
        quantile: some of the fitted quantiles; by default all.
        weight: "bootstrap", "analytic" or "identity".
        norm: "euclidean" or "max", across restrictions. "max" is the test that `bands` inverts.
        statistic: "ks", the largest norm across quantiles, or "cvm", the mean squared norm.
        """
        null = of_hypothesis(self._info, hypothesis, quantile_positions(self._info, quantile))
        return self._test(null, alpha, weight, norm, statistic)

    def test_constant(
        self,
        terms: Terms,
        *,
        quantile: Quantiles = None,
        alpha: float = 0.05,
        weight: str = "bootstrap",
        norm: str = "euclidean",
        statistic: str = "ks",
    ) -> TestResult:
        """Test that each term equals its mean across the quantiles. The options are `test`'s."""
        at, columns = quantile_positions(self._info, quantile), term_positions(self._info, terms)
        if len(at) < 2:
            raise ValueError("A test that an effect is constant needs at least two quantiles.")
        return self._test(of_constancy(self._info, columns, at), alpha, weight, norm, statistic)

    def bands(
        self,
        terms: Terms = None,
        *,
        quantile: Quantiles = None,
        alpha: float = 0.05,
        weight: str = "bootstrap",
    ) -> pd.DataFrame:
        """A band that covers all the terms at all the quantiles at once (Algorithm 3.8)."""
        options.check_choice("weight", weight, WEIGHTS)
        return self._bands(self._of_terms(terms, quantile), alpha, weight, each=False)

    def adjusted(self, terms: Terms = None, *, quantile: Quantiles = None) -> pd.DataFrame:
        """`tidy`'s rows for these terms, with `p_adjusted`: Romano and Wolf's step-down p-values.

        Rejecting where they are at most alpha makes any false rejection, among all these terms
        and quantiles, no likelier than alpha.
        """
        null = self._of_terms(terms, quantile)
        options.check_level(0.05, self.reps)
        columns = answers.interval(self._source, null, 0.05, METHODS[0])._asdict()
        columns["p_adjusted"], notes = answers.step_down(self._source, null)
        warn(*notes, *self._source.repeated(null))
        return self._long(columns, null.quantiles, null.names)

    def plot(
        self,
        terms: Terms = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        bands: bool = False,
        labels: Mapping[Any, str] | None = None,
    ) -> Figure:
        """Each term against the quantile, with pointwise intervals and, if asked, its own band."""
        options.check_flags(bands=bands)
        model, asked = self._model(alpha, method, tested=False), self._of_terms(terms)
        own = self._bands(asked, alpha, WEIGHTS[0], each=True) if bands else None
        return plot_terms(model, asked.names, labels, own)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, for `qrlib.load`. An existing file is replaced."""
        storage.write(self._source, path)

    def _bands(self, null: Restrictions, alpha: float, weight: str, each: bool) -> pd.DataFrame:
        options.check_level(alpha, self.reps)
        columns = answers.band(self._source, null, alpha, weight, each)._asdict()
        warn(*columns.pop("notes"), *self._source.repeated(null))
        return self._long(columns, null.quantiles, null.names)

    def _method(self, method: str | None, alpha: float = 0.5) -> str:
        method = METHODS[0] if method is None else method
        options.check_choice("method", method, METHODS)
        if method in TAILS:
            options.check_level(alpha, self.reps, TAILS[method])
        return method

    def _test(
        self, null: Restrictions, alpha: float, weight: str, norm: str, statistic: str
    ) -> TestResult:
        options.check_level(alpha, self.reps)
        options.check_choice("weight", weight, WEIGHTS)
        options.check_choice("norm", norm, list(NORMS))
        options.check_choice("statistic", statistic, list(STATISTICS))
        tested = answers.process_test(self._source, null, alpha, weight, norm, statistic)
        options.check_agreement(tested.decision.pvalue, tested.decision.reject, alpha, self.reps)
        detail = f", {NORMS[norm]} norm" if len(null.sides) > 1 else ""
        method = f"{STATISTICS[statistic]} test, {weight} weight{detail}, {self.reps:,} draws"
        return self._tested(tested, null, alpha, method)

    def _name(self) -> str:
        return "bootstrap"

    def _describe(self) -> str:
        return self._source.record.describe()

    def _debiased(self) -> str:
        return ", bias-corrected" if self._source.record.split else ""

    def _summary(self) -> Summary:
        source = self._source
        facts = source.record.facts(self._info)
        if self.reps < options.draws_needed(0.05):
            note = f"{self.reps} draws are too few for p-values and 95% intervals."
            columns = {"estimate": self._params, "std_error": source.errors}
            return self._summarised(facts, columns, note)
        found = answers.interval(source, source.terms, 0.05, "symmetric")
        self._check_agreement(found, 0.05, "symmetric")
        flat = (found.conf_low == found.conf_high) & (found.std_error > 0)
        notes = source.terms.notes(errors.no_width(flat))
        return self._summarised([*facts, ("Intervals", "95%, symmetric")], found._asdict(), *notes)


def load(path: str | os.PathLike[str]) -> Bootstrap:
    """Read a result written by `boot.save(path)`. Tests, bands and plots need no data."""
    return Bootstrap(storage.read(path))


save = Bootstrap.save  # as `qrlib.storage.save(boot, path)`
