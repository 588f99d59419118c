"""Questions that too few clusters carry. The limits were chosen by simulation."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qrlib.corrections.leverage import EffectiveClusters
from qrlib.messages import SMALL_SAMPLE, Diagnostic, span

CLUSTERS = 25  # with fewer, however equal, a 5% test rejects about 7.5% or more
# The same for the effective clusters. The bootstrap needs fewer where scores are highly
# correlated: a cluster's sum is then near an end of its range, where the fit cannot shrink it.
EFFECTIVE, HANDFUL = 18, 4
ABSORBED = 0.3  # of a variance, hidden by the fit
SKEWNESS = 0.5  # of the summed scores
TAIL_ROWS = 5  # more independent rows than this should lie on each side of the quantile
IGNORED = 1.5  # the factor by which dependence within clusters raises a variance
SIZE = 0.07  # the most that a joint 5% test should reject, if the data were normal
HARM = "so standard errors tend to be too small and tests reject too often."


class ClusterCounts(NamedTuple):
    """What the rules know of some questions, under one way of clustering."""

    effective: EffectiveClusters  # K x questions
    n_clusters: int
    nobs: int
    nearer: np.ndarray  # K x 1: the share of rows beyond the most extreme quantile involved
    restrictions: int  # in each question
    tests: int  # of which the largest statistic counts
    reps: float


Rule = Callable[[ClusterCounts], Iterator[Diagnostic]]


def for_bootstrap(counts: ClusterCounts) -> Iterator[Diagnostic]:
    return too_few(counts, np.maximum(HANDFUL, EFFECTIVE * (1 - counts.effective.correlation)))


def too_few(counts: ClusterCounts, needed: np.ndarray | float = EFFECTIVE) -> Iterator[Diagnostic]:
    """Where an uncorrected method rejects too often."""
    effective, absorbed = counts.effective.clusters, counts.effective.absorbed
    count, size, nearer = counts.n_clusters, counts.nobs / counts.n_clusters, counts.nearer
    unit = "clusters" if size > 1 else "rows"

    few = (effective < needed) | (count < CLUSTERS)
    have = f"only {count} {unit}" if count < CLUSTERS else f"{count:,} {unit}"
    yield Diagnostic(
        few,
        f"Too few {unit} inform WHERE: there are {have}, and the effective number of clusters is "
        f"{span(effective, few, '.1f')}, {HARM}",
        SMALL_SAMPLE,
    )
    hidden = (absorbed > ABSORBED) & ~few
    yield Diagnostic(
        hidden,
        "The standard error is probably too small for WHERE: the model has nearly as many "
        f"cluster-level terms or fixed effects as {unit}, as with matched pairs. The fit hides "
        f"{span(absorbed, hidden, '.0%')} of the variance between them.",
        SMALL_SAMPLE,
    )
    rows = size / (1 + (size - 1) * counts.effective.correlation)  # as if independent
    beyond = effective * rows * nearer
    skewed = 1 - 2 * nearer > SKEWNESS * np.sqrt(beyond * (1 - nearer))
    thin = (skewed | (count * rows * nearer <= TAIL_ROWS)) & ~few
    yield Diagnostic(
        thin,
        f"Too few {unit} reach beyond the quantile for WHERE: they are worth about "
        f"{span(beyond, thin, '.2g')} independent rows, {HARM}",
        SMALL_SAMPLE,
    )
    if (asked := counts.restrictions * counts.tests) > 1:
        noisy = (_size(counts) > SIZE) & ~few
        yield Diagnostic(
            noisy,
            f"A joint test or band is unreliable for WHERE: it takes {asked} estimates at once, "
            f"and their covariance comes from {span(effective, noisy, '.0f')} effective {unit}"
            f"{'' if np.isinf(counts.reps) else f' and {counts.reps:,} draws'}, so it rejects too "
            "often.",
            SMALL_SAMPLE,
        )


def _size(counts: ClusterCounts) -> np.ndarray:
    """How often a 5% test that takes its covariance as known rejects: Hotelling's distribution."""
    from scipy.special import chdtri, fdtrc

    h = counts.restrictions
    count = 1 / (1 / np.minimum(counts.effective.clusters, 1e9) + (h > 1) / counts.reps)
    left = np.maximum(count - h + 1, 1e-3)
    limit = chdtri(h, 1 - 0.95 ** (1 / counts.tests))
    return np.asarray(1 - (1 - fdtrc(h, left, limit * left / (h * count))) ** counts.tests)


def handful(counts: ClusterCounts) -> Iterator[Diagnostic]:
    """Where even the small-sample bootstrap has to lean on the other clusters."""
    effective = counts.effective.clusters
    yield Diagnostic(
        effective < HANDFUL,
        f"The effective number of clusters is only {span(effective, effective < HANDFUL, '.1f')} "
        "for WHERE. The correction then assumes that those clusters are no noisier than the rest.",
        "If they may be, read the result as a case study, not as a test.",
    )


def ignored(counts: ClusterCounts) -> Iterator[Diagnostic]:
    """Where a method for independent rows meets rows that are not."""
    factor = counts.effective.variance / np.maximum(counts.effective.independent, 1e-300)
    yield Diagnostic(
        factor > IGNORED,
        "This method ignores the clusters, whose rows are correlated enough to raise the variance "
        f"about {span(factor, factor > IGNORED, '.1f')} times for WHERE, so its tests reject too "
        "often.",
        SMALL_SAMPLE,
    )
