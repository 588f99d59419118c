"""Assemble a model's arrays from a formula and a frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design import columns
from qrlib.design.clusters import Clustering, cluster_columns, code_clusters
from qrlib.design.domains import find_domains
from qrlib.design.evaluate import Evaluator, Terms
from qrlib.design.formula import factors, is_bare, parse
from qrlib.design.periods import code_periods
from qrlib.design.recipe import Recipe
from qrlib.design.sample import gather, select, unusable_rows
from qrlib.solver.memory import require_memory
from qrlib.turns import in_turn


@dataclass(frozen=True)
class Design:
    """A model as arrays that share no memory with the user's frame, and their labels."""

    outcome: str
    y: np.ndarray
    terms: Terms
    effects: tuple[np.ndarray, ...]  # for each fixed effect, each row's level: 0, 1, ...
    cluster: np.ndarray | None  # each row's position in `clusters`; None if it is its own cluster
    clusters: pd.Index
    weights: np.ndarray | None
    index: pd.Index
    rows_dropped: int
    why_dropped: str
    recipe: Recipe
    # Of two ways to cluster, `cluster` has the fewer clusters, and these are the other's.
    crossed: Clustering | None = None
    time: np.ndarray | None = None  # each row's period: 0, 1, ... in the order of time


@in_turn
def build_design(
    formula: str,
    data: Any,
    *,
    cluster: str | Sequence[str] | None,
    weights: str | None,
    caller: Mapping[str, Any],
    n_quantiles: int,
    time: str | None = None,
) -> Design:
    source = columns.Source(data)
    for argument, name in (("weights", weights), ("time", time)):
        if not isinstance(name, str | None):
            kind = type(name).__name__
            raise ValueError(f"{argument} must be the name of one column, not a {kind}.")
    ways = cluster_columns(cluster, source)
    roles = {name: "cluster=" for names in ways.values() for name in names}
    roles |= {} if weights is None else {weights: "weights="}
    parsed = parse(formula, tuple(name for name in source.names if name not in roles))
    variables, scope = gather(parsed, source, caller)
    for factor in filter(is_bare, factors(parsed.effects)):
        if factor.expr not in variables:
            source.column(factor.expr, "The formula")  # raises, with a hint
    variables |= {name: source.column(name, role) for name, role in roles.items()}
    drop, why_dropped = unusable_rows(variables, source.index, weights)
    sample = select(parsed, variables, scope, source.index, drop)
    periods = None
    if time is not None:
        periods = code_periods(time, source.column(time, "time=")[~drop], sample.index)
    if len(sample.index) == 1:
        raise ValueError(f"Only one row is left to fit{why_dropped and ': '}{why_dropped}.")

    evaluator = Evaluator(parsed, sample, {}, source)
    outcome, y = evaluator.outcome()
    effects = [evaluator.effect(term) for term in parsed.effects]
    effect_codes = tuple(codes for _, codes, _ in effects)
    sizes = [len(levels) for _, _, levels in effects]

    def check_size(n_terms: int) -> None:
        require_memory(len(y), min(n_terms, len(y)), sum(sizes), n_quantiles)
        _require_enough_rows(len(y), n_terms, max(sizes, default=0), why_dropped)

    terms = evaluator.terms(check_size)
    if not (terms.names or (effects and not terms.empty)):
        raise ValueError(f"The formula {formula!r} has no term to estimate.")
    _require_enough_rows(len(y), len(terms.names), max(sizes, default=0), why_dropped)
    coded, notes = code_clusters(ways, sample)
    codes, clusters = coded[0] if coded else (None, sample.index)

    no_rows = {name: (np.empty(0, int), levels) for name, (_, levels) in terms.categories.items()}
    recipe = Recipe(
        parsed=parsed,
        variables=tuple(variables),
        scope=scope,
        state=evaluator.state,
        terms=replace(
            terms,
            x=np.empty((0, 0)),
            categories=no_rows,
            references=dict.fromkeys(terms.references),
        ),
        levels={name: levels for name, _, levels in effects},
        domains=find_domains(parsed, sample, terms),
    )
    return Design(
        outcome=outcome,
        y=y,
        terms=replace(terms, notes=(*terms.notes, *notes)),
        effects=effect_codes,
        cluster=codes,
        clusters=clusters,
        weights=None if weights is None else np.array(sample.variables[weights], dtype=float),
        index=sample.index,
        rows_dropped=len(source.index) - len(y),
        why_dropped=why_dropped,
        recipe=recipe.guarded(sample, terms, effect_codes),
        crossed=coded[1] if len(coded) == 2 else None,
        time=periods,
    )


def _require_enough_rows(nobs: int, n_terms: int, n_levels: int, why_dropped: str) -> None:
    if n_terms + n_levels > nobs:
        effects = f" and {n_levels:,} fixed effects" if n_levels else ""
        dropped = f" Rows were dropped: {why_dropped}." if why_dropped else ""
        raise ValueError(
            f"The model has more terms than rows: {n_terms:,} terms{effects} for {nobs:,} rows. "
            f"Each level of a text or categorical column counts as a term.{dropped}"
        )
