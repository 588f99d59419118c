"""What a result needs to know about the model it came from."""

from dataclasses import dataclass, field
from typing import NamedTuple

from qrlib.messages import Diagnostic

LISTED = 9  # with more quantiles, a summary gives the range of the pseudo R2


class Part(NamedTuple):
    """One variable's part in a term. A term is the product of its parts; the intercept has none."""

    variable: str  # a column or an expression, without C() or I()
    level: str | None = None  # a factor's level, or one column of a spline or of other contrasts
    omitted: tuple[str, ...] = ()  # the levels that this one is compared with
    # For contrasts other than dummies, each level's weight in the coefficient and in the intercept.
    weights: str = ""
    origin: str = ""


@dataclass(frozen=True, kw_only=True)
class ModelInfo:
    """A fitted model's labels and counts: plain values only, so that it can be saved as JSON."""

    formula: str
    outcome: str
    terms: tuple[str, ...]  # the reported terms, in the order of the coefficients
    quantiles: tuple[float, ...]  # in the order of the estimates
    nobs: int
    n_clusters: int
    cluster: str | None = None  # the column's name; None: every row is its own cluster
    weights: str | None = None  # the column's name
    fixed_effects: tuple[tuple[str, int], ...] = ()  # each factor's name and number of levels
    rows_dropped: int = 0
    terms_dropped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what was dropped, and other remarks on the whole model
    crossed: tuple[str, int] | None = None  # of two ways to cluster, the one with more clusters
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each factor or spline, and its terms
    pseudo_r2: tuple[float, ...] = ()  # by quantile; empty if unknown or undefined
    # Warnings about the data, whichever method gives the errors.
    diagnostics: tuple[Diagnostic, ...] = field(default=(), compare=False)
    effective_clusters: tuple[tuple[float, ...], ...] = ()  # quantiles x terms; empty if unknown
    # What the names mean. Older files lack these three, and their terms are known by name alone.
    meanings: tuple[tuple[str, tuple[Part, ...]], ...] = ()  # each term, dropped ones included
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each factor's, in order
    effect_variables: tuple[tuple[str, ...], ...] = ()  # in the order of `fixed_effects`

    def parts(self, dropped: bool = False) -> dict[str, tuple[Part, ...]]:
        """What each term means; with `dropped`, also each that was dropped."""
        known = {"Intercept": ()} | dict(self.meanings)
        return {
            term: tuple(map(Part._make, known.get(term, [Part(term)])))
            for term in (*self.terms, *(self.terms_dropped if dropped else ()))
        }

    def absorbed(self) -> dict[tuple[str, ...], str]:
        """The name of each set of fixed effects, by its variables in alphabetical order."""
        names = [name for name, _ in self.fixed_effects]
        variables = self.effect_variables or [name.split(":") for name in names]
        return {tuple(sorted(own)): name for own, name in zip(variables, names, strict=True)}

    def clusterings(self) -> list[tuple[str, int]]:
        """The name and count of each way of clustering: none, one or two."""
        first = [] if self.cluster is None else [(self.cluster, self.n_clusters)]
        return [*first, self.crossed] if self.crossed else first

    def facts(self) -> list[tuple[str, str]]:
        """The label and value of each line in a summary's header."""
        clusters = " and ".join(f"{count:,} ({name})" for name, count in self.clusterings())
        shares = [f"{share:z.3f}" for share in self.pseudo_r2]
        if len(shares) > LISTED:
            shares = [f"{min(self.pseudo_r2):z.3f} to {max(self.pseudo_r2):z.3f}"]
        dropped = f" ({self.rows_dropped:,} dropped)" if self.rows_dropped else ""
        effects = ", ".join(f"{name} ({levels:,} levels)" for name, levels in self.fixed_effects)
        lines = [
            ("Formula", self.formula),
            ("Rows", f"{self.nobs:,}{dropped}"),
            ("Clusters", clusters or "every row is its own cluster"),
            ("Fixed effects", effects),
            ("Weights", self.weights or ""),
            ("Terms dropped", ", ".join(self.terms_dropped)),
            ("Pseudo R2", ", ".join(shares)),
        ]
        return [(label, value) for label, value in lines if value]
