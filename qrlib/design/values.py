"""Each factor's values on a sample, and what to tell the user when its code fails."""

import ast
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design import columns, expression
from qrlib.design.dialects import spelling
from qrlib.design.formula import Parsed, factors, is_bare, variables_in
from qrlib.design.sample import Sample
from qrlib.messages import listing


class Values:
    """Evaluates each factor once, and collects the warnings about them in `notes`."""

    def __init__(self, parsed: Parsed, sample: Sample, state: dict[str, Any], source: Any) -> None:
        self.parsed, self.sample, self.state, self.source = parsed, sample, state, source
        self.nobs = len(sample.index)
        self.notes: list[str] = []
        self._known: dict[str, Any] = {}

    def variables(self, factor: Any) -> dict[str, Any]:
        """The columns that a factor uses. Integers in arithmetic become floats: no overflow."""
        computed = self.parsed.computed - self.parsed.logical
        given = {
            n: self.sample.variables[n] for n in variables_in(factor) if n in self.sample.variables
        }
        for name, values in given.items():
            if name in computed and values.ndim == 1 and values.dtype.kind in "ib":
                given[name] = values.astype(float)
        return given

    def value(self, factor: Any) -> Any:
        """What a factor's expression gives."""
        if factor.expr in self._known:
            return self._known[factor.expr]
        variables = self.variables(factor)
        with self.explained([factor]):
            value, unsure = expression.evaluate(
                factor.expr, variables, self.sample.scope, self.state
            )
        if unsure:
            self.notes.append(
                f"{factor.expr!r} has other values when its whole numbers are given as floats. "
                "If it does arithmetic, they overflow or are truncated: convert them to float."
            )
        for name in expression.mismatched_comparisons(factor.expr, variables):
            self.notes.append(
                f"{factor.expr!r} compares text with a number, and these are never equal: {name!r} "
                f"holds values such as {listing(variables[name][:1])}.{self.about_labels([name])}"
            )
        return self._known.setdefault(factor.expr, value)

    def vector(self, factor: Any) -> Any:
        """One factor's values, one for each row."""
        if is_bare(factor):
            values = self.sample.variables[factor.expr]
        else:
            values = self.value(factor)
            values = getattr(values, "__wrapped__", values)
        if isinstance(values, dict) or np.shape(values) != (self.nobs,):
            raise ValueError(f"{factor.expr!r} must give one value for each row.")
        if is_bare(factor):
            return values
        lacking = columns.missing(values)
        if lacking.any():
            raise ValueError(columns.undefined(repr(factor.expr), lacking, self.sample.index))
        return columns.plain(pd.Series(values))

    def bound(self) -> Iterator[tuple[str, str]]:
        """The factors, such as I(x - x.mean()), in which a row's value depends on other rows.

        Each comes with a hash of its columns, by which a prediction recognises the same rows.
        """
        for factor in factors([*self.parsed.terms, *self.parsed.effects]):
            if not is_bare(factor):
                given = self.variables(factor), self.sample.scope, self.state, self.value(factor)
                with np.errstate(all="ignore"):
                    if expression.depends_on_other_rows(factor.expr, *given):
                        yield factor.expr, self._digest(factor)

    def require_same_rows(self, bound: dict[str, str]) -> None:
        for factor in factors([*self.parsed.terms, *self.parsed.effects]):
            if factor.expr in bound and bound[factor.expr] != self._digest(factor):
                raise ValueError(
                    f"In {factor.expr!r} a row's value depends on the other rows, so it can be "
                    "predicted only for exactly the rows of the fit. Use center() or scale(), "
                    "which remember the fit's values, or compute it as a column first."
                )

    def _digest(self, factor: Any) -> str:
        import joblib

        return str(joblib.hash([np.array(values) for values in self.variables(factor).values()]))

    def refuse_text(self, names: Iterable[str]) -> None:
        for name in names:
            columns.refuse_numbers_as_text(name, self.sample.variables.get(name), self.sample.index)

    def about_labels(self, names: Iterable[str]) -> str:
        """A sentence to add if read_table put value labels in place of these columns' numbers."""
        labelled = [
            name
            for name in dict.fromkeys(names)
            if name in self.source.labelled
            and isinstance(self.sample.variables.get(name), pd.Categorical)
        ]
        remedy = "read_table(..., value_labels=False) keeps the numbers."
        text = f" Value labels stand for the numbers in {listing(labelled)}: {remedy}"
        return text if labelled else ""

    @contextmanager
    def explained(self, involved: list[Any]) -> Iterator[None]:
        """Turn whatever the formula's code raises into a ValueError that names the cause."""
        try:
            with np.errstate(all="ignore"):
                yield
        except MemoryError:
            raise
        except Exception as error:
            names = [name for factor in involved for name in variables_in(factor)]
            text = " + ".join(factor.expr for factor in involved if not is_bare(factor))
            if len(involved) == 1 and not text.startswith("C("):
                self.refuse_text(names)
            message = f"Cannot evaluate {text or 'the formula'!r}. {self._cause(error, text)}"
            raise ValueError(message + self.about_labels(names)) from None

    def _cause(self, error: Exception, text: str) -> str:
        reason = f"{type(error).__name__}: {error}"
        advice = spelling(text)
        if isinstance(error, NameError) and error.name:
            name = expression.name_of(ast.Name(error.name)) or ""
            reason = f"{name!r} is not a column or a variable of yours"
            advice = spelling(text, name) or self.source.hint(name)
        elif type(error) is ArithmeticError:
            reason = str(error)
        elif "is not in list" in reason or "TreatmentContrasts.base" in reason:
            reason = "The reference is not among the levels in the rows used"
        for name in re.findall(r"(?<![`\w.])\w+(?:\.\w+)+", text):
            if name in self.source:  # such as R's Sepal.Length
                advice = f" Inside a call write `{name}`."
        advice += "".join(f" {note}" for note in self.parsed.misreadings if "&" in note)
        return f"{reason.rstrip('.')}.{advice}"
