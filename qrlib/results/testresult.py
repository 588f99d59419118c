"""The result of a hypothesis test."""

from dataclasses import dataclass

from qrlib.display.summary import number, probability
from qrlib.results.summarised import Summarised, Summary


@dataclass(frozen=True, repr=False)
class TestResult(Summarised):
    """A test's statistic, critical value and p-value, with what was tested and how."""

    __test__ = False  # not a pytest class

    statistic: float
    critical_value: float
    pvalue: float
    alpha: float
    hypothesis: str
    quantiles: tuple[float, ...]
    method: str
    df: int | None = None  # degrees of freedom of a chi-square test
    warnings: tuple[str, ...] = ()  # why the test may be unreliable

    @property
    def reject(self) -> bool:
        """Whether the statistic exceeds the critical value."""
        return self.statistic > self.critical_value

    def _summary(self) -> Summary:
        law = "" if self.df is None else f" (chi-square, {self.df} df)"
        verdict = "rejected" if self.reject else "not rejected"
        facts = [
            ("Null hypothesis", self.hypothesis),
            ("Quantiles", ", ".join(f"{tau:g}" for tau in self.quantiles)),
            ("Statistic", number(self.statistic)),
            ("Critical value", number(self.critical_value) + law),
            ("p-value", probability(self.pvalue)),
            ("Decision", f"{verdict} at the {100 * self.alpha:g}% level"),
        ]
        return Summary(self.method, facts, notes=self.warnings)
