"""The small-sample bootstrap's uncertainty: `corrections.correction`, applied to each question."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrlib.corrections.correction import Correction, blend, bounded_part, self_weighted, stretch
from qrlib.corrections.leverage import ClusterMoments, correlation, whitening
from qrlib.corrections.scales import interval_scale, robust_covariance
from qrlib.messages import Diagnostic
from qrlib.method import SingularWeightError
from qrlib.questions.hypothesis import Restrictions
from qrlib.results.diagnostics import errors
from qrlib.results.uncertainty import Drawn, Spread, Weighted


class ByTerm(Drawn):
    """Draws that were corrected for the terms alone, as formats 1 and 2 hold them.

    A draw that ran away is infinite, since the size of the box says nothing about the data.
    """

    def each(self, sums: Restrictions) -> Spread:
        deviations = self._deviations(sums)
        scale = interval_scale(deviations)
        deviations[:, np.isinf(scale)] = np.inf
        return Spread(scale, deviations)

    def _deviations(self, sums: Restrictions) -> np.ndarray:
        deviations = self.record.draws - self.params
        endless = np.copysign(np.inf, deviations)
        return sums.apply(np.where(self.record.runaway, endless, deviations))

    def _covariance(self, deviations: np.ndarray) -> np.ndarray:
        return robust_covariance(deviations)

    def _own_diagnostics(self) -> Iterator[Diagnostic]:
        return errors.zero(self.errors, errors.EQUAL_DRAWS)

    def _unsupported(self, sums: Restrictions, is_joint: bool) -> Iterator[Diagnostic]:
        parts = np.count_nonzero(sums.matrix, axis=2) * np.count_nonzero(sums.mix, axis=1)[:, None]
        return errors.uncorrected(is_joint or bool((parts > 1).any()))


@dataclass(frozen=True, eq=False)
class Corrected(ByTerm):
    moments: ClusterMoments
    correction: Correction

    @cached_property
    def draws(self) -> np.ndarray:
        return self.params + self._stretched(self.terms)

    def each(self, sums: Restrictions) -> Spread:
        """Every second draw is mirrored. The skewness that few clusters give the draws is mostly
        noise, which made one-sided tests reject too often. Two-sided answers ignore the signs."""
        scale, deviations = super().each(sums)
        deviations[self.correction.strata % 2 == 1] *= -1
        return Spread(scale, deviations)

    def together(self, null: Restrictions, weight: str = "bootstrap") -> Weighted:
        """Each quantile's restrictions are rewritten as those that the data bound, of weight I."""
        count, h = null.value.shape
        if h == 1:
            return super().together(null, weight)
        given = self.weight(null, weight)
        values = np.concatenate([null.gap(self.params)[None], self._raw(null)])
        left_out = np.zeros(count, int)
        for k in range(count):
            own = self._weighted(null, k, values[:, k], weight, None if given is None else given[k])
            left_out[k] = h - own.shape[1]
            values[:, k] = np.pad(own, [(0, 0), (0, left_out[k])])
        return Weighted(values[0], values[1:], np.tile(np.eye(h), (count, 1, 1)), left_out)

    def _weighted(
        self, null: Restrictions, k: int, values: np.ndarray, weight: str, given: np.ndarray | None
    ) -> np.ndarray:
        """`together` for one quantile, whose `values` are the gap and then the draws."""
        mix, rows = null.mix[[k]], null.matrix[k] @ self.moments.axes
        turn, lost = self._bounded(null, k, rows)
        if not len(turn):
            return values[:, :0]
        if weight == "identity":  # the user's units are the weight, and have no noise
            turn = np.linalg.qr(turn.T)[0].T
        else:
            r = correlation(self.correction.products, mix)[:, 0]
            turn = whitening(turn @ rows, self.moments.covariance(r)) @ turn
        values = values @ turn.T
        raw = values[1:].copy()
        wide, clusters = stretch(
            raw[:, None, None],
            self.moments,
            self.correction,
            null.taus,
            mix,
            (turn @ rows)[None, None],
        )
        values[1:] = wide[:, 0, 0]
        try:
            if given is None:
                values = self_weighted(values, raw, lost, clusters.item())
            else:
                values = values @ blend(turn @ given @ turn.T, clusters.item())[0]
        except np.linalg.LinAlgError:
            raise SingularWeightError(k) from None
        values[1:][lost] = np.inf
        return values

    def _deviations(self, sums: Restrictions) -> np.ndarray:
        deviations, rows = self._stretched(sums), sums.matrix @ self.moments.axes
        length = np.linalg.norm(rows, axis=2)
        for k, matrix in enumerate(sums.matrix):
            at, moves = self._moves(sums.mix[k], matrix)
            draw, row = np.nonzero((np.abs(moves) > length[k]).any(axis=1))
            deviations[at[draw], k, row] = np.copysign(np.inf, deviations[at[draw], k, row])
        deviations[:, ((rows @ self.correction.lone) * rows).sum(axis=2) > length**2] = np.inf
        return deviations

    def _stretched(self, sums: Restrictions) -> np.ndarray:
        raw, rows = self._raw(sums)[..., None], (sums.matrix @ self.moments.axes)[:, :, None]
        return stretch(raw, self.moments, self.correction, sums.taus, sums.mix, rows)[0][..., 0]

    def _moves(self, mix: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The draws that diverged at a quantile in `mix`, and how far they moved the rows of
        `matrix` at each of those quantiles, in units of the reach."""
        used = np.flatnonzero(mix)
        diverged = self.record.diverged[:, used]
        at = np.flatnonzero(diverged.any(axis=1))
        moves = (self.record.draws[at][:, used] - self.params[used]) * diverged[at, :, None]
        return at, moves @ matrix.T / self.correction.reach

    def _bounded(self, null: Restrictions, k: int, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The combinations of the restrictions at `k` that the data bound, and the lost draws."""
        turn = whitening(rows, np.eye(rows.shape[1]))
        at, moves = self._moves(null.mix[k], turn @ null.matrix[k])
        lone = turn @ rows @ self.correction.lone @ (turn @ rows).T
        basis, far = bounded_part(lone, moves, self.reps)
        return basis @ turn, np.isin(np.arange(self.reps), at[far])
