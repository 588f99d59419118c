"""Average marginal effects.

A fitted quantile is linear in the coefficients, so its average slope in a variable, or its average
change between two levels, is too. Each effect is a linear combination of the terms.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.formula import label
from qrlib.design.recipe import Recipe
from qrlib.messages import listing, warn
from qrlib.questions.hypothesis import of_rows
from qrlib.results import scenarios
from qrlib.results.answers import Interval
from qrlib.results.prediction import Intervals, Predictor
from qrlib.results.scenarios import Setting, spell, with_values
from qrlib.results.slopes import slopes


class Effect(NamedTuple):
    name: str
    row: np.ndarray  # the effect is the sum of the coefficients times these
    error: np.ndarray  # the numerical error in each entry of `row`


def marginal_effects(
    predictor: Predictor, variable: str, data: Any, at: Any, intervals: Intervals
) -> pd.DataFrame:
    recipe = predictor.recipe
    single, listed = scenarios.read_at(recipe, at)
    is_factor = _is_factor(recipe, variable, at or {})
    if intervals.result is not None:
        predictor.check_source(intervals.result)
    given = [*(at or {}), *[variable] * is_factor]
    rows, weights = _weighted_rows(predictor, data, given)
    effects: list[Effect] = []
    for own in listed:
        where = f" at {', '.join(spell(own))}" if own else ""
        held = with_values(rows, single | own)
        effects += (_changes if is_factor else _slope)(recipe, variable, held, weights, where)
    return _tidy(predictor, effects, intervals)


def _is_factor(recipe: Recipe, variable: str, at: Setting) -> bool:
    """Whether the variable's effects are changes between levels; if not, it has a slope."""
    scenarios.check_variable(recipe, variable, "variable")
    if variable in recipe.variables_of(recipe.parsed.effects):
        raise ValueError(
            f"{variable!r} is in the fixed effects, which have no marginal effects. See "
            f"fixed_effects, or write C({columns.quote(variable)}) before the |."
        )
    domain = recipe.domains.get(variable)
    if domain is None or (domain.levels is None and domain.span is None):
        raise ValueError(f"{variable!r} must be one column of numbers or categories.")
    if domain.levels is not None and variable in at:
        raise ValueError(f"at cannot hold {variable!r} fixed: its levels are what is compared.")
    if domain.levels is not None and len(domain.levels) < 2:
        raise ValueError(f"{variable!r} has only one level in the rows of the fit.")
    return domain.levels is not None


def _weighted_rows(
    predictor: Predictor, data: Any, given: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows to average over, and their weights, which sum to 1."""
    recipe, name = predictor.recipe, predictor.info.weights
    required = [n for n in recipe.variables_of(recipe.parsed.terms) if n not in given]
    if name is not None and name not in columns.Source(data):
        warn(
            f"data lacks the fit's weights {name!r}, so its rows count equally in the average. "
            "Add that column for a weighted one."
        )
        name = None
    rows, why = scenarios.usable_rows(
        predictor, data, required if name is None else [*required, name]
    )
    if why:
        warn(f"The average is over {len(rows):,} rows of data. In the others, {why}.")
    weights = np.ones(len(rows)) if name is None else rows[name].to_numpy(float)
    return rows, weights / weights.sum()


def _changes(
    recipe: Recipe, variable: str, rows: pd.DataFrame, weights: np.ndarray, where: str
) -> Iterator[Effect]:
    """The average change from the reference level to each other level."""
    domain = recipe.domains[variable]
    assert domain.levels is not None
    base = recipe.terms_of(with_values(rows, {variable: domain.levels[0]}))
    for level in domain.levels[1:]:
        change = recipe.terms_of(with_values(rows, {variable: level})) - base
        is_dummy = domain.span is not None or isinstance(level, bool | np.bool_)
        name = variable if is_dummy and level else f"{variable}[T.{level}]"
        yield Effect(name + where, weights @ change, np.zeros(base.shape[1]))


def _slope(
    recipe: Recipe, variable: str, rows: pd.DataFrame, weights: np.ndarray, where: str
) -> Iterator[Effect]:
    """The average derivative."""
    span, name = recipe.domains[variable].span, variable + where
    assert span is not None
    x = columns.as_numbers(variable, columns.plain(rows[variable]), rows.index, "variable")
    own = [label(term) for term in recipe.parsed.terms if variable in recipe.variables_of([term])]
    names = {column for term in own for column in recipe.terms.groups[term]}
    # Only the columns that the variable enters need a derivative.
    moving = np.array([n in names or n in recipe.terms.references for n in recipe.names])

    def terms_at(values: Any) -> np.ndarray:
        return recipe.terms_of(with_values(rows, {variable: values}))[:, moving]

    whole = terms_at(rows[variable].array)
    each, rounding = slopes(terms_at, x, span)
    row, error = np.zeros((2, len(moving)))
    row[moving], error[moving] = weights @ each, weights @ rounding
    is_step = ~each.any(axis=0) & (np.ptp(whole, axis=0) > 0)  # flat in each row, yet it varies
    steps = [n for n in np.array(recipe.names)[moving][is_step] if n in names]
    if np.isnan(row).any():
        warn(
            f"The marginal effect of {name!r} is NaN: a term jumps, or is infinitely steep, at its "
            f"value in {columns.rows(np.isnan(each.sum(axis=1)), rows.index)}. Choose other values "
            "with at=, or compare two predictions."
        )
    elif steps and names == set(steps):
        row[:] = np.nan
        warn(
            f"The marginal effect of {name!r} is NaN: it has no slope, and enters only through the "
            f"jumps of {listing(steps, 3)}. Make them a column, and ask for its effect."
        )
    elif steps:
        warn(
            f"The marginal effect of {name!r} is a slope, and leaves out the jumps of "
            f"{listing(steps, 3)}. To include them, compare two predictions."
        )
    yield Effect(name, row, error)


def _tidy(predictor: Predictor, effects: list[Effect], intervals: Intervals) -> pd.DataFrame:
    """A row for each quantile and effect; NaN for one that the data do not identify."""
    info, kept = predictor.info, predictor.kept
    names, rows, errors = (np.array(part) for part in zip(*effects, strict=True))
    failed = predictor.null_space.violated(rows, kept, error=errors.max(axis=0))
    if failed.any():
        warn(
            f"The marginal effect of {listing(names[failed.any(axis=1)])} is NaN: the data do not "
            f"identify it. {predictor.why_unidentified(failed)}"
        )
    known = ~(failed.any(axis=1) | np.isnan(rows).any(axis=1))
    taus, rows = info.quantiles, rows[known][:, kept]
    labels = {"quantile": np.repeat(taus, len(names)), "term": names.tolist() * len(taus)}
    if intervals.result is None:
        found = pd.DataFrame({"estimate": np.ravel([rows @ e.coef for e in predictor.estimates])})
    elif known.any():
        sums = of_rows(info, rows, range(len(taus)), names[known].tolist())
        found = intervals.result._combined(sums, intervals.alpha, intervals.method)
    else:
        found = pd.DataFrame(columns=list(Interval._fields), dtype=float)
    found = found.set_axis(np.flatnonzero(np.tile(known, len(taus))))
    return pd.DataFrame(labels).join(found.drop(columns=list(labels), errors="ignore"))
