"""The one step from a question to its uncertainty.

A term, a difference, a prediction and a hypothesis are all `Restrictions`. An `Uncertainty` gives
their standard errors, a test's weight, the draws behind critical values, and any warnings. There is
a class for each way to measure it; `corrected` has the small-sample bootstrap's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrlib import method
from qrlib.corrections import leverage
from qrlib.corrections.scales import as_student
from qrlib.messages import Diagnostic
from qrlib.questions.hypothesis import Restrictions, of_terms
from qrlib.questions.model_info import ModelInfo
from qrlib.results.diagnostics import clusters, errors, panels
from qrlib.results.draw_record import Record
from qrlib.solver.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit, as the methods need it."""

    info: ModelInfo
    estimates: Sequence[Estimate]
    crossed: np.ndarray | None = None  # each row's cluster in a second way of clustering
    time: np.ndarray | None = None  # each row's period

    @property
    def params(self) -> np.ndarray:
        return np.array([fit.coef for fit in self.estimates])


class Spread(NamedTuple):
    """Restrictions, one by one."""

    errors: np.ndarray  # (K, h)
    deviations: np.ndarray  # (reps, K, h), for critical values; there are none from a covariance


class Weighted(NamedTuple):
    """Restrictions, for a test of all at once. They may have been rewritten as equivalent ones."""

    gap: np.ndarray  # (K, h)
    deviations: np.ndarray  # (reps, K, h)
    weight: np.ndarray  # (K, h, h)
    left_out: np.ndarray  # (K,): how many of them the data do not bound, which count as met


@dataclass(frozen=True, eq=False)
class Uncertainty(ABC):
    info: ModelInfo
    params: np.ndarray  # (quantiles, terms)
    moments: leverage.ClusterMoments | None  # a file of format 1 or 2 has none
    rule: clusters.Rule  # which says when the clusters are too few for this method

    @abstractmethod
    def each(self, sums: Restrictions) -> Spread: ...

    @abstractmethod
    def together(self, null: Restrictions, weight: str = "bootstrap") -> Weighted:
        """With the restrictions' own covariance as the weight, unless draws allow another."""

    @abstractmethod
    def covariance(self, at: list[int]) -> np.ndarray:
        """Across the quantile positions `at` and all terms."""

    @abstractmethod
    def _own_diagnostics(self) -> Iterator[Diagnostic]:
        """Those about the terms that the draws or the covariance raise."""

    @property
    def reps(self) -> float:
        """The number of draws. A formula is as good as infinitely many."""
        return np.inf

    @cached_property
    def terms(self) -> Restrictions:
        return of_terms(self.info, range(len(self.info.terms)), range(len(self.params)))

    @cached_property
    def errors(self) -> np.ndarray:
        return self.each(self.terms).errors

    @cached_property
    def lasting_notes(self) -> list[Diagnostic]:
        """The diagnostics about an estimate that every question built on it shares."""
        own = panels.within_reach(self._own_diagnostics(), self._beyond_reach)
        return [*self.info.diagnostics, *self.terms.notes(own)]

    @cached_property
    def _beyond_reach(self) -> np.ndarray:
        """Quantiles x 1: where the panel is too short. A saved result has only the warning."""
        beyond = np.zeros((len(self.params), 1), bool)
        for note in self.info.diagnostics:
            beyond |= note.cells[:, :1] & note.cause.startswith(panels.TOO_SHORT)
        return beyond

    @cached_property
    def notes(self) -> list[Diagnostic]:
        """Every diagnostic about a term."""
        own = self.diagnostics_of_each(self.terms, self.errors)
        return self.lasting_notes + self.terms.notes(own)

    def diagnostics_of_each(
        self, sums: Restrictions, std_errors: np.ndarray, tests: int = 1
    ) -> Iterator[Diagnostic]:
        """Of an unbounded restriction, that is all to say."""
        for diagnostic in self.diagnostics(sums, False, tests):
            yield diagnostic._replace(cells=diagnostic.cells & ~np.isinf(std_errors))
        yield from errors.unbounded(std_errors)

    def inherited(self, sums: Restrictions) -> list[Diagnostic]:
        """The lasting diagnostics about the estimates that a question involves."""
        cells = sums.cells()
        return [note for note in self.lasting_notes if cells[note.cells].any()]

    def repeated(self, sums: Restrictions) -> list[Diagnostic]:
        """Those that say an estimate is biased, of which each question warns again."""
        return [note for note in self.inherited(sums) if note.cause.startswith(panels.BIASED)]

    def diagnostics(
        self, sums: Restrictions, jointly: bool = False, tests: int = 1
    ) -> Iterator[Diagnostic]:
        """Whether the clusters support each restriction, or all `jointly`, when the largest of so
        many `tests` counts."""
        info, moments = self.info, self.moments
        if moments is None:
            yield from self._unsupported(sums, jointly or (tests > 1 and len(sums.names) > 1))
            return
        rows = (sums.matrix @ moments.axes)[:, :, None]
        if jointly:
            r = leverage.correlation(moments.products, sums.mix).T
            pairs = zip(rows[:, :, 0], map(moments.covariance, r), strict=True)
            rows = np.array([[leverage.whitening(a, covariance) @ a] for a, covariance in pairs])
        found = leverage.count_clusters(moments, moments.products, sums.mix, rows)
        nearer = np.where(sums.mix, np.minimum(sums.taus, 1 - sums.taus), 1).min(axis=1)[:, None]
        beyond = (sums.mix != 0) @ self._beyond_reach
        ways = info.clusterings() or [("", info.n_clusters)]
        for way, (name, count) in enumerate(ways):
            own = leverage.EffectiveClusters(*(field[way] for field in found))
            counts = clusters.ClusterCounts(
                own, count, info.nobs, nearer, rows.shape[2], tests, self.reps
            )
            prefix = f"Clusters by {name!r}: " if len(ways) > 1 else ""
            for diagnostic in panels.within_reach(self.rule(counts), beyond):
                yield diagnostic._replace(cause=prefix + diagnostic.cause)

    def _unsupported(self, sums: Restrictions, is_joint: bool) -> Iterator[Diagnostic]:
        """What `diagnostics` can say without the clusters' moments."""
        return errors.unchecked(is_joint)


@dataclass(frozen=True, eq=False)
class Analytic(Uncertainty):
    """A covariance, and the normal distribution."""

    matrix: np.ndarray  # (quantiles, terms, quantiles, terms)
    # What can make one of its variances zero.
    why_zero: str = "so many residuals are equal that the kernel bandwidth or the scores vanish"
    fallbacks: int = 0  # solves that went to cvxpy

    def each(self, sums: Restrictions) -> Spread:
        return Spread(np.sqrt(sums.variances(self.matrix)), np.empty((0, *sums.value.shape)))

    def together(self, null: Restrictions, weight: str = "bootstrap") -> Weighted:
        gap, own = null.gap(self.params), null.covariance(self.matrix)
        return Weighted(gap, np.empty((0, *gap.shape)), own, np.zeros(len(gap), int))

    def covariance(self, at: list[int]) -> np.ndarray:
        return self.matrix[at][:, :, at]

    def _own_diagnostics(self) -> Iterator[Diagnostic]:
        yield from errors.zero(self.errors, self.why_zero)
        yield from errors.unidentified(self.errors)


@dataclass(frozen=True, eq=False)
class Drawn(Uncertainty):
    """The paper's reading of the draws: as they are, with their sample covariance."""

    record: Record
    make_analytic: Callable[[], np.ndarray]  # the sandwich, across terms and quantiles

    @property
    def reps(self) -> int:
        return len(self.record.draws)

    @property
    def draws(self) -> np.ndarray:
        """The terms' draws, as a user should see them."""
        return self.record.draws

    @cached_property
    def analytic(self) -> np.ndarray:
        return self.make_analytic()

    def each(self, sums: Restrictions) -> Spread:
        deviations = self._deviations(sums)
        variances = self._covariance(deviations.reshape(self.reps, -1, 1))
        return Spread(np.sqrt(variances).reshape(deviations.shape[1:]), self._widened(deviations))

    def together(self, null: Restrictions, weight: str = "bootstrap") -> Weighted:
        gap, deviations = null.gap(self.params), self._deviations(null)
        own, given = self._covariance(deviations), self.weight(null, weight)
        left_out = np.isinf(own.diagonal(axis1=1, axis2=2)).sum(axis=1)
        matrix = own if given is None else np.where(np.isinf(own), np.inf, given)
        return Weighted(gap, self._widened(deviations), matrix, left_out)

    def weight(self, null: Restrictions, name: str) -> np.ndarray | None:
        """A test's weight, unless it is the draws' own covariance."""
        if name == "identity":
            return np.tile(np.eye(len(null.names)) / self.info.n_clusters, (len(null.mix), 1, 1))
        return null.covariance(self.analytic) if name == "analytic" else None

    def covariance(self, at: list[int]) -> np.ndarray:
        return self._covariance(self._deviations(self.terms)[:, at].reshape(self.reps, 1, -1))

    def _raw(self, sums: Restrictions) -> np.ndarray:
        return sums.apply(self.record.draws - self.params)

    def _deviations(self, sums: Restrictions) -> np.ndarray:
        return self._raw(sums)

    def _covariance(self, deviations: np.ndarray) -> np.ndarray:
        return method.covariance(deviations)

    def _widened(self, deviations: np.ndarray) -> np.ndarray:
        return deviations

    def _own_diagnostics(self) -> Iterator[Diagnostic]:
        record = self.record
        diverged = None if record.bounded else record.diverged
        yield from errors.diverged_draws(record.draws - self.params, diverged, record.runaway)
        yield from errors.zero(self.errors, errors.EQUAL_DRAWS)


class TwoWay(Drawn):
    """A two-way covariance is noisy. Critical values allow for it as t(fewer clusters - 1) does."""

    def _widened(self, deviations: np.ndarray) -> np.ndarray:
        return as_student(deviations, self.info.n_clusters - 1)
