"""Correct the small-sample bootstrap's draws for the question that is asked. The method is ours.

A question is one or several combinations of the terms, and `leverage` says how many clusters, G,
its variance is worth. Each step fades as G grows.

1. Borrowing. A variance below what equally correlated clusters would give is moved toward that
   value, which counts as BORROWED clusters against the question's own G.
2. Widening. The draws are stretched as normal ones would be to Student's t, or to F, with
   FREEDOM x G degrees of freedom.
3. Blending. The covariance of h combinations is too noisy to invert, so a joint test's weight is
   moved toward the covariance of equally correlated clusters, which counts as BLENDED x h of them.

Two ways of clustering each borrow. Their variance is then Cameron, Gelbach and Miller's sum, but no
less than the smaller of the two ways' own, and their G is Satterthwaite's for the sum of those.

The forms and constants were chosen by simulation, on other seeds than those reported.
"""

from dataclasses import dataclass

import numpy as np

from qrlib.corrections.leverage import ClusterMoments, count_clusters
from qrlib.corrections.scales import as_student
from qrlib.method import critical_value, tail_count
from qrlib.solver.arrays import Flags, Floats, Ints

BORROWED, FREEDOM, BLENDED = 4.0, 2.0, 5.0
MOST_BORROWED = 1e3  # times the scores' own variance, which may be zero
LEVEL = 0.05  # of the test that sets a standard error; with more draws lost, there is none


@dataclass(frozen=True, eq=False)
class Correction:
    """What the halfway scores add to a `ClusterMoments`, in whose coordinates the matrices are."""

    products: Floats  # as in `ClusterMoments`
    squares: Floats  # ways x quantiles x terms x quantiles x terms: the clusters' score sums'
    overlap: Floats  # the same for the cells of two ways; empty with one way
    factors: Floats  # by quantile: what the scores were multiplied by for the draws
    lone: Floats  # terms x terms: a combination a rests on one cluster if a' lone a > a'a
    reach: float  # a divergent draw is lost for a if it moves by more than reach x |a|
    strata: Ints  # a random order of the draws


def stretch(
    deviations: Floats,
    moments: ClusterMoments,
    correction: Correction,
    taus: Floats,
    mix: Floats,
    rows: Floats,
) -> tuple[Floats, Floats]:
    """Steps 1 and 2 for the deviations of `rows`, which is K x questions x h x terms; and the
    clusters that each question's whole covariance is worth."""
    effective = count_clusters(moments, correction.products, mix, rows)
    bridge = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    typical = ((mix @ bridge) * mix).sum(axis=1)[:, None] * effective.variance
    least = np.maximum(typical / MOST_BORROWED, np.finfo(float).tiny)
    own, drawn = (
        np.maximum(_traces(correction.squares, scaled, rows), least)
        for scaled in (mix, mix * correction.factors)
    )
    borrowed = own + np.maximum(typical - own, 0) * BORROWED / (effective.trace_clusters + BORROWED)
    twice = _traces(correction.overlap, mix, rows).sum(axis=0)
    variance = np.maximum(borrowed.sum(axis=0) - twice, borrowed.min(axis=0))
    scale = np.sqrt(variance / drawn.sum(axis=0))
    clusters, trace_clusters = (
        1 / np.maximum(((borrowed / borrowed.sum(axis=0)) ** 2 / count).sum(axis=0), 1e-9)
        for count in (effective.clusters, effective.trace_clusters)
    )
    freedom = np.maximum(FREEDOM * trace_clusters, 1.0)[..., None]
    return as_student(deviations * scale[..., None], freedom, correction.strata), clusters


def _traces(squares: Floats, mix: Floats, rows: Floats) -> Floats:
    """The traces of the questions' covariances, ways x K x questions."""
    traces = np.empty((len(squares), *rows.shape[:2]))
    for way, k in np.ndindex(traces.shape[:2]):
        at = np.flatnonzero(mix[k])
        mixed = np.einsum("a,aibj,b->ij", mix[k, at], squares[way][at][:, :, at], mix[k, at])
        flat = rows[k].reshape(-1, len(mixed))
        traces[way, k] = ((flat @ mixed) * flat).reshape(rows.shape[1], -1).sum(axis=1)
    return traces


def bounded_part(lone: Floats, moves: Floats, reps: int) -> tuple[Floats, Flags]:
    """Orthonormal combinations of h orthonormal ones that the data bound, and the draws still lost.

    `lone` is h x h, and `moves` is draws x quantiles x h, in units of the reach. The direction in
    which most draws run away is given up, until few enough are lost.
    """
    shares, vectors = np.linalg.eigh(lone)
    basis = vectors[:, shares <= 1].T
    while True:
        far = moves @ basis.T
        size = np.linalg.norm(far, axis=2)
        lost = (size > 1).any(axis=1)
        if lost.sum() <= tail_count(LEVEL, reps):
            return basis, lost
        directions = far[size > 1] / size[size > 1, None]
        basis = np.linalg.eigh(directions.T @ directions)[1][:, :-1].T @ basis


def blend(covariance: Floats, clusters: float) -> tuple[Floats, float]:
    """Step 3, where equally correlated clusters would give a multiple of I: the matrix that makes
    the blend I in turn, and the share of the covariance in it."""
    h = len(covariance)
    share = clusters / (clusters + BLENDED * h)
    weight = share * covariance + (1 - share) * np.trace(covariance) / h * np.eye(h)
    return np.linalg.inv(np.linalg.cholesky(weight)).T, share


def self_weighted(values: Floats, raw: Floats, lost: Flags, clusters: float) -> Floats:
    """Weight an estimate and its stretched draws, (1 + reps) x h, by the `raw` draws' blend.

    The weight is scaled so that the critical value at LEVEL is chi-square's. A Wald test then
    agrees with the draws, as a standard error agrees with the interval.
    """
    from scipy.special import chdtri

    length = np.where(lost, np.inf, np.linalg.norm(raw, axis=1))
    limit = critical_value(length, LEVEL)
    near = raw * (limit / np.maximum(length, limit or 1.0))[:, None]  # a few far draws set nothing
    root, share = blend(near.T @ near / len(raw), clusters)
    values = values @ root
    # Each draw helped to make the weight, and the estimate did not. This takes its part out.
    values[1:] /= np.sqrt(1 - share * ((near @ root) ** 2).sum(axis=1) / len(raw))[:, None]
    size = np.where(lost, np.inf, (values[1:] ** 2).sum(axis=1))
    return np.asarray(values * np.sqrt(chdtri(raw.shape[1], LEVEL) / critical_value(size, LEVEL)))
