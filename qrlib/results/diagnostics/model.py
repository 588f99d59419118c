"""Designs on which the estimates exist but inference on them is unreliable.

The bootstrap and the cluster sandwich measure how the clusters' score sums vary. Each check finds
a case where there are too few such sums, or where the fit itself forces them to zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qrlib.design.build import Design
from qrlib.messages import SMALL_SAMPLE, Diagnostic, listing
from qrlib.questions.model_info import ModelInfo
from qrlib.results.diagnostics.clusters import TAIL_ROWS
from qrlib.solver.estimate import Estimate

MIN_CLUSTERS = 10
MANY_LEVELS = 50  # with more doubtful levels than this, the whole factor is in doubt
SCREEN_ROWS = 101  # rows read to clear a column without a pass over all of them


def remarks(design: Design) -> list[str]:
    """What the user should know of the data, though it casts doubt on no one estimate."""
    return [*_labels_spelt_twice(design), *_singletons(design)]


def diagnose(design: Design, estimates: Sequence[Estimate]) -> list[Diagnostic]:
    """The diagnostics that hold for every method of inference."""
    kept = estimates[0].problem.kept
    found = [*_terms_within_one_cluster(design, kept)]
    if design.crossed is not None:
        second = replace(design, cluster=design.crossed[0], clusters=design.crossed[1])
        found = [
            own._replace(cause=f"Clusters by {way.clusters.name!r}: {own.cause}")
            for way in (design, second)
            for own in _terms_within_one_cluster(way, kept)
        ]
    found += [*_perfect_fit(estimates), *_thin_tails(estimates)]
    shape = len(estimates), int(kept.sum())
    return [own._replace(cells=np.broadcast_to(own.cells, shape)) for own in found]


def few_clusters(info: ModelInfo) -> list[str]:
    """An early word from the fit. Each result then judges its own method, term by term."""
    ways = [(f"clusters by {name!r}", count) for name, count in info.clusterings()]
    return [
        f"There are only {count} {unit}. Inference is unreliable with fewer than {MIN_CLUSTERS} "
        "clusters: it rests on the variation between them, so standard errors tend to be too small "
        f"and tests reject too often. {SMALL_SAMPLE}"
        for unit, count in ways or [("rows, each its own cluster", info.nobs)]
        if count < MIN_CLUSTERS
    ]


def _labels_spelt_twice(design: Design) -> Iterator[str]:
    groupings = {name: levels for name, (_, levels) in design.terms.categories.items()}
    groupings |= design.recipe.levels
    if design.cluster is not None:
        groupings[str(design.clusters.name)] = design.clusters
    if design.crossed is not None:
        groupings[str(design.crossed[1].name)] = design.crossed[1]
    for name, labels in groupings.items():
        seen: dict[str, str] = {}
        for label in labels.tolist() if labels.inferred_type == "string" else ():
            if seen.setdefault(key := " ".join(label.casefold().split()), label) != label:
                yield (
                    f"{name!r} has labels that differ only in case or spacing, such as "
                    f"{seen[key]!r} and {label!r}. They count as different groups."
                )
                break


def _in_one_cluster(codes: np.ndarray, sizes: np.ndarray, cluster: np.ndarray | None) -> np.ndarray:
    """For each level of a factor, whether all its rows belong to the same cluster."""
    if cluster is None:
        return sizes == 1
    one = np.empty(len(sizes), cluster.dtype)
    one[codes] = cluster
    return np.bincount(codes, one[codes] != cluster, len(sizes)) == 0


def _singletons(design: Design) -> Iterator[str]:
    for (name, levels), codes in zip(design.recipe.levels.items(), design.effects, strict=True):
        sizes = np.bincount(codes)
        if (sizes == 1).any():
            yield (
                f"The fixed effects {name!r} have levels with only one row: "
                f"{listing(levels[sizes == 1])}. Such a row is fitted exactly and says nothing "
                "about the terms, but makes bootstrap draws diverge; consider removing it."
            )


def _terms_within_one_cluster(design: Design, kept: np.ndarray) -> Iterator[Diagnostic]:
    unit = "row" if design.cluster is None else "cluster"
    why = (
        "That is fitted with no error left to measure, so standard errors and tests that involve "
        "it are unreliable: they can be far too small, or the draws diverge."
    )
    categories = design.terms.categories
    names, reported = np.array(design.terms.names, dtype=object), []
    for name, (codes, levels) in categories.items():
        sizes = np.bincount(codes)
        alone = _in_one_cluster(codes, sizes, design.cluster)
        if alone.any() and len(levels) > 1:
            reported.append(f"{name}[")
            where = "row" if sizes[alone].max() == 1 else unit
            yield Diagnostic(
                _cells_of_levels(names[kept], name, levels[alone]),
                f"The factor {name!r} has levels found in only one {where}: "
                f"{listing(levels[alone])}. {why}",
            )
    x, ids = design.terms.x, np.arange(len(design.y)) if design.cluster is None else design.cluster
    found = set(_lone_columns(x, ids))
    for codes in design.effects:
        found.update(_lone_within_levels(x, ids, codes))
    lone = [
        design.terms.names[j]
        for j in sorted(found)
        if kept[j] and not design.terms.names[j].startswith(tuple(reported))
    ]
    if lone:
        yield Diagnostic(
            np.isin(names[kept], lone),
            f"The term {listing(lone)} varies in only one {unit}, like a dummy that is on "
            f"(or off) in one {unit} alone. {why}",
        )


def _cells_of_levels(terms: np.ndarray, factor: str, levels: Sequence[Any]) -> np.ndarray:
    """The terms of these levels of a factor; all its terms if one of them is the reference."""

    def having(*parts: str) -> np.ndarray:
        pieces = [f"{factor}[{part}" for part in parts]
        return np.array([any(piece in term for piece in pieces) for term in terms])

    own = [having(f"T.{level}]", f"{level}]") for level in levels[:MANY_LEVELS]]
    if len(levels) <= MANY_LEVELS and all(map(np.any, own)):
        return np.asarray(np.any(own, axis=0))
    return np.asarray(having("") | (terms == "Intercept"))


def _lone_columns(x: np.ndarray, ids: np.ndarray) -> Iterator[int]:
    """The columns that take a single value outside some one cluster, and another inside it."""
    spread = np.linspace(0, len(x) - 1, SCREEN_ROWS).astype(int)
    screen = spread[np.unique(ids[spread], return_index=True)[1]]
    if len(screen) < 3:
        screen = np.unique(ids, return_index=True)[1]
    sample = np.sort(x[screen], axis=0)
    usual = sample[len(sample) // 2]
    for j in np.flatnonzero((sample != usual).sum(axis=0) <= 1):
        others = ids[x[:, j] != usual[j]]
        if len(others) and (others == others[0]).all():
            yield int(j)


def _lone_within_levels(x: np.ndarray, ids: np.ndarray, codes: np.ndarray) -> Iterator[int]:
    """The columns that vary within only one level of a fixed effect, and there in one cluster."""
    member = np.empty(codes.max() + 1, int)
    member[codes] = np.arange(len(codes))
    screen = np.linspace(0, len(x) - 1, SCREEN_ROWS).astype(int)
    varies = x[screen] != x[member[codes[screen]]]
    for j in range(x.shape[1]):
        if len(set(codes[screen[varies[:, j]]])) > 1:
            continue
        levels = codes[x[:, j] != x[member, j][codes]]
        if len(levels) and (levels == levels[0]).all():
            rows = np.flatnonzero(codes == levels[0])
            if len(set(ids[rows])) == 1 or list(_lone_columns(x[rows, j : j + 1], ids[rows])):
                yield j


def _perfect_fit(estimates: Sequence[Estimate]) -> Iterator[Diagnostic]:
    if not any(estimate.resid.any() for estimate in estimates):
        yield Diagnostic(
            np.array(True),
            "The fit is perfect: every residual is zero. With no error to measure, standard "
            "errors, intervals and tests mean nothing.",
        )


def _thin_tails(estimates: Sequence[Estimate]) -> Iterator[Diagnostic]:
    nobs, n_terms = estimates[0].problem.nobs, estimates[0].problem.n_terms
    taus = np.array([e.tau for e in estimates])
    beyond = (nobs * np.minimum(taus, 1 - taus)).round(6)
    thin = (beyond <= TAIL_ROWS) | (beyond < n_terms)
    if thin.any():
        has_enough = nobs / 2 > TAIL_ROWS and nobs / 2 >= n_terms  # at the median
        yield Diagnostic(
            thin[:, None],
            f"Too few rows lie beyond quantile {', '.join(f'{tau:g}' for tau in taus[thin])}: "
            f"about {beyond.min():.3g} of {nobs:,}, for {n_terms:,} terms. The estimate rests on a "
            "few extreme rows and is far from normally distributed, so standard errors, intervals "
            "and tests are unreliable.",
            "Use quantiles nearer the median." if has_enough else "No quantile has enough.",
        )
