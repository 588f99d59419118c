"""The result of a hypothesis test."""

from dataclasses import dataclass

from qrlib.display.summary import as_html, as_text, number, probability


@dataclass(frozen=True, repr=False)
class TestResult:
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

    def summary(self) -> str:
        """The result as text."""
        return as_text(self.method, self._facts(), notes=self.warnings)

    def _facts(self) -> list[tuple[str, str]]:
        law = "" if self.df is None else f" (chi-square, {self.df} df)"
        verdict = "rejected" if self.reject else "not rejected"
        return [
            ("Null hypothesis", self.hypothesis),
            ("Quantiles", ", ".join(f"{tau:g}" for tau in self.quantiles)),
            ("Statistic", number(self.statistic)),
            ("Critical value", number(self.critical_value) + law),
            ("p-value", probability(self.pvalue)),
            ("Decision", f"{verdict} at the {100 * self.alpha:g}% level"),
        ]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.method, self._facts(), notes=self.warnings)
