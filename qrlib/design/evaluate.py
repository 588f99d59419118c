"""A formula's outcome, terms and fixed effects as arrays.

Plain numeric columns skip formulaic, whose copies would add a quarter to the time of a large fit
and a third to its memory.
"""

import ast
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design import columns, expression
from qrlib.design.dialects import spelling
from qrlib.design.formula import Parsed, factors, is_bare, label, variables_in
from qrlib.design.reference import redundant_references
from qrlib.design.sample import Sample
from qrlib.design.values import Values
from qrlib.messages import listing


@dataclass(frozen=True)
class Terms:
    """The regressors, and what it takes to build the same ones from other rows."""

    x: np.ndarray
    names: tuple[str, ...]
    spec: Any  # formulaic's ModelSpec; None where the terms are numeric columns as they stand
    categories: dict[str, tuple[np.ndarray, pd.Index]]  # each factor's codes and levels
    groups: dict[str, tuple[str, ...]]  # each term's columns
    notes: tuple[str, ...] = ()  # warnings that the formula may not mean what was intended
    bound: dict[str, str] = field(default_factory=dict)  # see `Values.bound`
    references: dict[str, Any] = field(default_factory=dict)  # redundant reference levels' columns

    @property
    def empty(self) -> tuple[str, ...]:
        """The terms with no column at all, such as a factor with one level."""
        return tuple(term for term, own in self.groups.items() if not own)


class Evaluator:
    """A parsed formula on one sample. `state` holds what transforms such as center() learn."""

    def __init__(self, parsed: Parsed, sample: Sample, state: dict[str, Any], source: Any) -> None:
        self.parsed, self.sample, self.state, self.source = parsed, sample, state, source
        self.nobs = len(sample.index)
        self.values = Values(parsed, sample, state, source)

    def outcome(self) -> tuple[str, np.ndarray]:
        factor = self.parsed.outcome[0].factors[0]
        name, values = factor.expr, self.values.vector(factor)
        try:
            return name, columns.as_numbers(name, values, self.sample.index, "outcome")
        except ValueError as error:
            raise ValueError(f"{error}{self.values.about_labels(variables_in(factor))}") from None

    def effect(self, term: Any) -> tuple[str, np.ndarray, pd.Index]:
        """A fixed effect's name, codes and levels; a:b has a level for each pair that occurs."""
        for factor in factors([term]):
            self._refuse_slopes(factor)
        parts = {factor.expr: self.values.vector(factor) for factor in factors([term])}
        return ":".join(parts), *columns.encode_cells(parts, "fixed effect", self.sample.index)

    def terms(self, check_size: Callable[[int], None], fitted: Terms | None = None) -> Terms:
        """Build the regressors. `check_size` gets their number first, and may refuse too many."""
        if fitted is not None:
            self.values.require_same_rows(fitted.bound)
            return self._build(check_size, fitted)
        terms = self._build(check_size, None)
        bound = dict(self.values.bound())
        return replace(terms, bound=bound, notes=tuple(dict.fromkeys(self._notes(terms))))

    def _build(self, check_size: Callable[[int], None], fitted: Terms | None) -> Terms:
        numeric = self._are_numeric_columns()
        if fitted is not None and fitted.spec is None and not numeric:
            for factor in factors(self.parsed.terms):
                self._require_numeric(factor)
        if numeric and (fitted is None or fitted.spec is None):
            built = [
                (term.factors[0].expr, self.sample.variables[term.factors[0].expr])
                if term.degree
                else ("Intercept", 1.0)
                for term in self.parsed.terms
            ]
            check_size(len(built) - bool(self.parsed.effects))
            return self._stack(built, None, {})
        categories = self._categories(fitted)
        check_size(self._width(categories))
        spec = self._new_spec() if fitted is None else fitted.spec
        with self.values.explained(factors(self.parsed.terms)):
            matrix = self._materializer.get_model_matrix(spec)
        made = dict(matrix.items())
        if fitted is None:
            effects = cache(lambda: [self.effect(term)[1] for term in self.parsed.effects])
            omitted = set(redundant_references(matrix.model_spec, made, effects))
        else:
            omitted = set(made) - {"Intercept", *fitted.names}
        kept = [(name, values) for name, values in made.items() if name not in omitted]
        references = {name: np.array(made[name], float) for name in made if name in omitted}
        return replace(self._stack(kept, matrix.model_spec, categories), references=references)

    def _notes(self, terms: Terms) -> Iterator[str]:
        misread = self.parsed.misreadings.items()
        yield from (text for text, name in misread if name not in terms.categories)
        yield from self.values.notes
        for factor in factors(self.parsed.terms):
            name = factor.expr
            if not (is_bare(factor) and name in terms.categories):
                continue
            if not isinstance(self.sample.variables[name], pd.Categorical):
                yield from filter(None, [columns.note_on_text(name, terms.categories[name][1])])
            elif list(self.source.labelled.get(name, (0, 1))) != [0, 1]:  # 0/1 is a dummy anyway
                yield (
                    f"{name!r} enters as dummies.{self.values.about_labels([name])} "
                    f"C({columns.quote(name)}) confirms dummies."
                )

    def _refuse_slopes(self, factor: Any) -> None:
        """fixest's unit[year] is a slope for each unit; Python would pick rows of `unit`."""
        node = None if is_bare(factor) else expression.syntax(factor.expr).body
        if isinstance(node, ast.Subscript) and expression.name_of(node.value) in self.source:
            raise ValueError(f"{factor.expr!r} is not a fixed effect.{spelling(factor.expr)}")

    def _are_numeric_columns(self) -> bool:
        return all(
            len(term.factors) == 1 and (not term.degree or is_bare(term.factors[0]))
            for term in self.parsed.terms
        ) and all(
            columns.is_numeric(values) and values.ndim == 1
            for values in (self.sample.variables[f.expr] for f in factors(self.parsed.terms))
        )

    def _stack(self, built: list[tuple[str, Any]], spec: Any, categories: dict[str, Any]) -> Terms:
        if self.parsed.effects:
            built = built[1:]  # the intercept, which the fixed effects replace
        x = np.empty((self.nobs, len(built)), order="F")
        for j, (name, values) in enumerate(built):
            x[:, j] = values
            columns.require_finite(f"The term {name!r}", x[:, j], self.sample.index)
        names = tuple(name for name, _ in built)
        groups: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
        if spec is not None:
            structure = spec.structure[bool(self.parsed.effects) :]
            kept = set(names).__contains__
            groups = {label(term): tuple(filter(kept, own)) for term, _, own in structure}
        return Terms(x, names, spec, categories, groups)

    def _categories(self, fitted: Terms | None) -> dict[str, tuple[np.ndarray, pd.Index]]:
        """Check every factor of the terms, and code the categorical ones."""
        found = {}
        for factor in factors(self.parsed.terms):
            if fitted is None:
                names = variables_in(factor)
                self.values.refuse_text(
                    n for n in names if is_bare(factor) or n in self.parsed.computed
                )
            evaluated = self._evaluate(factor)
            categorical = evaluated.metadata.kind.value == "categorical"
            if fitted is not None and factor.expr in fitted.categories and not categorical:
                raise ValueError(
                    f"{factor.expr!r} was categorical in the fit, but is numeric here."
                )
            if fitted is not None and factor.expr not in fitted.categories and categorical:
                self._require_numeric(factor)
            if categorical:
                found[factor.expr] = columns.encode(self.values.vector(factor))
                if fitted is not None:
                    locate(factor.expr, found[factor.expr][1], fitted.categories[factor.expr][1])
            elif getattr(getattr(evaluated.values, "dtype", None), "kind", "f") not in "fiub":
                raise ValueError(
                    f"The term {factor.expr!r} is of type {evaluated.values.dtype}. Convert it to "
                    "numbers, or put it inside C() for categories."
                )
        return found

    def _require_numeric(self, factor: Any) -> None:
        values = self.values.vector(factor)
        if not columns.is_numeric(values):
            raise ValueError(
                f"{factor.expr!r} was numeric in the fit, but holds values such as {values[0]!r}."
            )

    def _width(self, categories: dict[str, Any]) -> int:
        """A lower bound on the number of columns, known before any is built."""
        levels = {name: len(labels) - 1 for name, (_, labels) in categories.items()}
        widths = [math.prod(levels.get(f.expr, 1) for f in t.factors) for t in self.parsed.terms]
        return sum(widths) - bool(self.parsed.effects)

    def _evaluate(self, factor: Any) -> Any:
        """Compute a factor, and put it in formulaic's cache so that formulaic uses our values."""
        from formulaic.materializers.types import EvaluatedFactor, FactorValues

        if is_bare(factor):
            value = self.values.variables(factor)[factor.expr]
            value = pd.Series(value) if value.ndim == 1 else value
        else:
            value = self.values.value(factor)
        if not isinstance(value, dict) and np.shape(value)[:1] != (self.nobs,):
            raise ValueError(f"{factor.expr!r} must give one value for each row.")
        if isinstance(value, pd.DataFrame):
            value = value.reset_index(drop=True)
        elif not isinstance(value, FactorValues) and hasattr(value, "dtype"):
            if value.dtype.kind in "iub":
                value = value.astype(float)  # or a product of two factors can wrap around
            elif isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "OUS":
                value = pd.Series(value, dtype=object)  # formulaic would take it for numbers
        if not isinstance(value, FactorValues):
            value = FactorValues(value)
        if value.__formulaic_metadata__.kind.value == "unknown":
            categorical = self._materializer._is_categorical(value)
            kind = "categorical" if categorical else "numerical"
            value = FactorValues(value, kind=kind, spans_intercept=categorical)
        evaluated = EvaluatedFactor(factor=factor, values=value, variables=set())
        self._materializer.factor_cache[factor.expr] = evaluated
        return evaluated

    def _new_spec(self) -> Any:
        from formulaic import ModelSpec

        return ModelSpec(formula=self.parsed.terms, na_action="ignore", output="pandas")

    @cached_property
    def _materializer(self) -> Any:
        from formulaic.materializers import PandasMaterializer

        return PandasMaterializer(pd.DataFrame(index=pd.RangeIndex(self.nobs)))


def locate(name: str, levels: pd.Index, known: pd.Index) -> np.ndarray:
    """Where each of `levels` stands among the levels of the fit."""
    positions = known.get_indexer(levels)
    if (positions < 0).any():
        unseen = listing(levels[positions < 0])
        raise ValueError(
            f"{name!r} has levels that the fit did not see: {unseen}. Leave those rows out."
        )
    return positions
