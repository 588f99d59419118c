"""Build a fitted model's terms and fixed effects from new rows.

A formula may name the user's functions, lists and other objects, which can change after the fit,
as can whatever they refer to. No copy of them is sure to be complete. So such a fit keeps its rows,
and builds new ones only while the formula still gives those rows the columns that they had.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.domains import Domain
from qrlib.design.evaluate import Evaluator, Terms, locate
from qrlib.design.formula import Parsed, factors, variables_in
from qrlib.design.sample import Sample, find_missing, select
from qrlib.messages import listing
from qrlib.solver.memory import require_memory

CONSTANT = (int, float, str, np.number)
SAME_SUM = 1e-11  # rounding, relative to a column's length


class NewRows(NamedTuple):
    labels: pd.Index
    complete: np.ndarray  # which rows have all the variables; `x` and `effects` hold only these
    x: np.ndarray
    effects: list[np.ndarray]  # each row's level; -1 for a cell of a:b that the fit did not see
    incomplete: list[str]  # the variables with a missing value


@dataclass(frozen=True)
class Recipe:
    """What a fit keeps in order to build its terms and fixed effects from new rows."""

    parsed: Parsed
    variables: tuple[str, ...]  # all that the fit read, with the outcome, clusters and weights
    scope: dict[str, Any]
    state: dict[str, Any]
    terms: Terms  # without rows
    levels: dict[str, pd.Index]  # of each fixed effect
    domains: dict[str, Domain]
    sample: Sample | None = None  # the fit's rows, if something in `scope` can change
    sums: np.ndarray | None = None  # and their columns' `_checksums`

    def __getstate__(self) -> Any:
        """The scope can hold modules and lambdas, which only cloudpickle can write."""
        from joblib import wrap_non_picklable_objects

        return wrap_non_picklable_objects(self.__dict__, keep_wrapper=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that `apply` builds: the terms, then the reference levels left out."""
        return (*self.terms.names, *self.terms.references)

    @property
    def needs(self) -> list[str]:
        """The variables right of the ~."""
        return self.variables_of([*self.parsed.terms, *self.parsed.effects])

    def variables_of(self, terms: Any) -> list[str]:
        used = {name for factor in factors(terms) for name in variables_in(factor)}
        return [name for name in self.variables if name in used]

    def guarded(self, sample: Sample, terms: Terms, effects: Sequence[np.ndarray]) -> "Recipe":
        """The recipe, with what it takes to notice a change in the formula's objects."""
        if all(isinstance(v, CONSTANT) or v is pd for v in self.scope.values()):
            return self
        kept = {name: sample.variables[name].copy() for name in self.needs}
        sums = _checksums([*terms.x.T, *terms.references.values(), *effects])
        return replace(self, sample=replace(sample, variables=kept), sums=sums)

    def apply(self, data: Any) -> NewRows:
        source = columns.Source(data)
        variables = {name: source.column(name, "The fitted formula") for name in self.needs}
        lacking, counts = find_missing(variables, len(source.index))
        x, effects = np.empty((0, len(self.names))), [np.empty(0, int) for _ in self.levels]
        if not lacking.all():
            evaluator = self._evaluator(source, variables, lacking)
            x, effects = self._columns(evaluator, self.terms), self._effects(evaluator)
        return NewRows(source.index, ~lacking, x, effects, list(counts))

    def terms_of(self, rows: pd.DataFrame) -> np.ndarray:
        """The columns of complete rows, which need not have the fixed effects."""
        source = columns.Source(rows)
        names = self.variables_of(self.parsed.terms)
        variables = {name: source.column(name, "The fitted formula") for name in names}
        own = {factor.expr for factor in factors(self.parsed.terms)}
        bound = {expr: digest for expr, digest in self.terms.bound.items() if expr in own}
        evaluator = self._evaluator(source, variables, np.zeros(len(rows), bool))
        return self._columns(evaluator, replace(self.terms, bound=bound))

    def _evaluator(self, source: Any, variables: dict[str, Any], drop: np.ndarray) -> Evaluator:
        self._require_unchanged(source)
        sample = select(self.parsed, variables, self.scope, source.index, drop)
        for name, domain in self.domains.items():
            if isinstance(domain.levels, pd.CategoricalIndex):
                sample.variables[name] = _as_in_fit(name, sample.variables[name], domain.levels)
        return Evaluator(self.parsed, sample, copy.deepcopy(self.state), source)

    def _columns(self, evaluator: Evaluator, fitted: Terms) -> np.ndarray:
        terms = evaluator.terms(lambda p: require_memory(evaluator.nobs, p, 0, 1), fitted)
        return np.column_stack([terms.x, *terms.references.values()])

    def _effects(self, evaluator: Evaluator) -> list[np.ndarray]:
        found = map(evaluator.effect, self.parsed.effects)
        return [_cells(levels, self.levels[name])[codes] for name, codes, levels in found]

    def _require_unchanged(self, source: columns.Source) -> None:
        if self.sample is None or self.sums is None:
            return
        evaluator = Evaluator(self.parsed, self.sample, copy.deepcopy(self.state), source)
        with suppress(ValueError):  # what worked in the fit now fails
            terms = evaluator.terms(lambda _: None, self.terms)
            sums = _checksums([*terms.x.T, *terms.references.values(), *self._effects(evaluator)])
            if (np.abs(sums - self.sums) <= SAME_SUM * self.sums[1]).all():
                return
        names = [name for name, value in self.scope.items() if not isinstance(value, CONSTANT)]
        raise ValueError(
            f"The formula no longer gives the values that it gave in the fit: {listing(names)}, or "
            "something that it uses, has changed or is random. Fit again, or compute the term as "
            "a column first."
        )


def _checksums(built: list[Any]) -> np.ndarray:
    """For each column, a sum with irregular weights, which any change alters, and its length."""
    weights = np.sin(np.arange(1, len(built[0]) + 1))
    return np.array([(weights @ column, np.linalg.norm(column)) for column in built]).T


def _as_in_fit(name: str, values: Any, fitted: Any) -> pd.Categorical:
    """The values with the fit's categories, on whose codes and order a term may rely."""
    codes, found = columns.encode(values)
    categories = fitted.categories
    if not fitted.ordered:  # a new level is an error only if a term needs its dummy
        categories = categories.append(found[~found.isin(categories)])
    codes = locate(name, found, categories)[codes]
    return pd.Categorical.from_codes(codes, categories, fitted.ordered)


def _cells(levels: pd.Index, known: pd.Index) -> np.ndarray:
    """Each level's place in the fit. An unseen level is an error, an unseen pair of levels -1."""
    for k, name in enumerate(known.names):
        locate(str(name), levels.unique(k), known.unique(k))
    return known.get_indexer(levels)
