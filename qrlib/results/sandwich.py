"""Inference from a covariance matrix and the normal distribution."""

from dataclasses import dataclass

from qrlib.questions.options import check_choice
from qrlib.results.answers import interval
from qrlib.results.inference import Inference
from qrlib.results.summarised import Summary
from qrlib.results.uncertainty import Analytic

# For each kind, its short name and its description.
KINDS = {
    "cluster": ("cluster sandwich", "Cluster sandwich (Parente and Santos Silva)"),
    "qreg2": ("qreg2 sandwich", "Cluster sandwich with the uniform kernel of Stata's qreg2"),
    "powell": ("Powell sandwich", "Powell sandwich, for independent rows"),
    "nid": ("Hendricks-Koenker sandwich", "Hendricks-Koenker sandwich, for independent rows"),
    "jackknife": ("jackknife", "Delete-one-cluster jackknife"),
}
CLUSTERED = ("cluster", "qreg2")


@dataclass(frozen=True, eq=False, repr=False)
class Sandwich(Inference):
    """The result of `fit.sandwich(kind)` or `fit.jackknife()`."""

    _source: Analytic
    kind: str  # one of KINDS

    @property
    def fallbacks(self) -> int:
        """The solves, of the jackknife or of "nid", that went to cvxpy."""
        return self._source.fallbacks

    def _method(self, method: str | None, alpha: float = 0.5) -> str:
        if method is not None:
            check_choice("A sandwich has no draws, so method", method, ["normal"])
        return "normal"

    def _describe(self) -> str:
        two_way = self._info.crossed and self.kind in CLUSTERED
        return KINDS[self.kind][1] + (", two-way" if two_way else "")

    def _name(self) -> str:
        return KINDS[self.kind][0]

    def _summary(self) -> Summary:
        facts = [("Errors", self._describe()), ("Intervals", "95%, normal")]
        if self.fallbacks:
            facts.append(("Passed to cvxpy", f"{self.fallbacks:,} solves"))
        found = interval(self._source, self._source.terms, 0.05, "normal")
        return self._summarised(facts, found._asdict())
