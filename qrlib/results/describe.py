"""A fit's labels, counts and warnings."""

from collections.abc import Sequence

import numpy as np

from qrlib.design.build import Design
from qrlib.messages import listing, located, warn
from qrlib.method import scores
from qrlib.questions import meaning
from qrlib.questions.model_info import ModelInfo
from qrlib.results.diagnostics import model, panels
from qrlib.solver.estimate import Estimate


def describe(
    formula: str, design: Design, estimates: Sequence[Estimate], weights: str | None
) -> ModelInfo:
    """A fit's labels, counts and diagnostics, of each of which it warns."""
    kept, names = estimates[0].problem.kept, np.array(design.terms.names, dtype=object)
    terms, dropped = tuple(names[kept]), (*names[~kept], *design.terms.empty)
    notes = [*design.terms.notes, *model.remarks(design)]
    if dropped:
        others = "the fixed effects and earlier terms" if design.effects else "earlier terms"
        notes.insert(0, f"Dropped {listing(dropped, 20)}: collinear with {others}.")
    if design.rows_dropped:
        total = design.rows_dropped + len(design.y)
        notes.insert(0, f"Dropped {design.rows_dropped:,} of {total:,} rows: {design.why_dropped}.")
    groups = {
        name: tuple(term for term in own if term not in dropped)
        for name, own in design.terms.groups.items()
        if name not in own
    }
    taus = tuple(e.tau for e in estimates)
    alone = constant_objectives(design.y, design.weights, taus)
    shares = 1 - np.array([e.objective for e in estimates]) / alone if alone.all() else ()
    info = ModelInfo(
        formula=formula,
        outcome=design.outcome,
        terms=terms,
        quantiles=taus,
        nobs=len(design.y),
        n_clusters=len(design.clusters),
        cluster=None if design.cluster is None else str(design.clusters.name),
        weights=weights,
        fixed_effects=tuple((name, len(levels)) for name, levels in design.recipe.levels.items()),
        rows_dropped=design.rows_dropped,
        terms_dropped=dropped,
        notes=tuple(notes),
        crossed=design.crossed and (str(design.crossed[1].name), len(design.crossed[1])),
        groups=tuple((name, own) for name, own in groups.items() if own),
        pseudo_r2=tuple(map(float, shares)),
        meanings=tuple(meaning.meanings(design, kept).items()),
        levels=tuple(meaning.factor_levels(design).items()),
        effect_variables=meaning.effect_variables(design),
        diagnostics=tuple(model.diagnose(design, estimates)),
    )
    warn(*fit_notes(info, estimates))
    return info


def fit_notes(info: ModelInfo, estimates: Sequence[Estimate]) -> list[str]:
    """What a fit warns of, and repeats under its summary."""
    short = located([panels.too_short(estimates)], info.terms, info.quantiles)
    return [*info.notes, *model.few_clusters(info), *map(str, [*info.diagnostics, *short])]


def constant_objectives(
    y: np.ndarray, weights: np.ndarray | None, taus: Sequence[float]
) -> np.ndarray:
    """At each quantile, the least sum of weighted check losses that a constant alone attains."""
    constants = np.quantile(y, taus, method="inverted_cdf", weights=weights)
    losses = (scores(y - b, tau) * (y - b) for b, tau in zip(constants, taus, strict=True))
    return np.array([loss.sum() if weights is None else loss @ weights for loss in losses])
