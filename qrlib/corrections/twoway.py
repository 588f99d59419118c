"""Two-way clusters: the covariance of Cameron, Gelbach and Miller, and a bootstrap that has it.

Let U hold the influence on the terms of each cluster, first those of one kind and then those of
the other. U'U counts every cell of the two kinds twice, so the covariance is U'U - C, with C the
same sum over the cells. That can be negative in some directions, which are then given no variance.
Directions are those that make U'U and C diagonal at once, so units and codings play no part.

Each quantile is corrected by itself, so that its errors do not depend on which others were fitted.
The corrected covariance of all quantiles together then says how they move with each other. Where
it needed no correction, the result is exactly U'U - C.

The result is a factor F of U's shape, with covariance F'F. The bootstrap draws a multiplier for
each cluster, w, and shifts it to w* so that U'w* = F'w. A row takes the sum of its two clusters'.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qrlib import method
from qrlib.comparisons.sandwich import Kernel, cluster_sums, gaussian, influences, outer_sum
from qrlib.corrections.leverage import Leverage
from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.draws import Draws, draw, named_law, random_source
from qrlib.solver.estimate import Estimate
from qrlib.solver.schemes import Scheme, gradient, in_box, with_extra_row

NOTHING = 1e-10  # a share of the variance that is only rounding


class Part(NamedTuple):
    """One quantile, along directions in which U'U + C is the identity and U'U is diagonal."""

    have: Floats  # U: clusters x directions
    want: Floats  # F
    to_terms: Floats  # directions x terms
    corrected: bool  # whether a direction had a negative variance


def cells(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's cell, and each cell's two clusters as rows of U."""
    count = int(second.max()) + 1
    pairs, cell = np.unique(first.astype(np.int64) * count + second, return_inverse=True)
    return cell, pairs // count, pairs % count + first.max() + 1


def _directions(sums: Floats, twice: Floats) -> tuple[Floats, Floats, Floats]:
    """X with X'(U'U + C)X = I and X'U'UX diagonal; the way back from X; and that diagonal."""
    both = sums.T @ sums
    sizes, axes = np.linalg.eigh(both + twice)
    used = sizes > NOTHING * sizes.max(initial=0)
    sizes, axes = np.sqrt(sizes[used]), axes[:, used]
    shares, turn = np.linalg.eigh((axes / sizes).T @ both @ (axes / sizes))
    return (axes / sizes) @ turn, ((axes * sizes) @ turn).T, shares


def _spread(shares: Floats) -> Floats:
    """The standard deviations along the directions: U'U - C is share - (1 - share)."""
    return np.sqrt(np.where(2 * shares - 1 > NOTHING, 2 * shares - 1, 0.0))


def _parts(estimates: Sequence[Estimate], second: Ints, kernel: Kernel) -> list[Part]:
    problem = estimates[0].problem
    # Orthonormal combinations stand in for the terms, which may be nearly collinear.
    basis, to_terms = np.linalg.qr(problem.to_terms.T)
    influence, p = influences(estimates, kernel, basis), problem.n_terms
    sums = np.vstack(
        [block for codes in (problem.cluster, second) for block in cluster_sums(influence, codes)]
    )
    cell = cells(problem.cluster, second)[0]
    twice = outer_sum(cluster_sums(influence, cell))

    own = [slice(q * p, (q + 1) * p) for q in range(len(estimates))]
    alone = [_directions(sums[:, at], twice[at, at]) for at in own]
    embed = np.zeros((len(twice), len(twice)))  # all quantiles' directions, padded with zeros
    for at, (x, _, _) in zip(own, alone, strict=True):
        embed[at, at][:, : x.shape[1]] = x
    sums = sums @ embed
    x, back, shares = _directions(sums, embed.T @ twice @ embed)
    joint = sums @ ((x * _spread(shares) / np.sqrt(np.maximum(shares, 0.5))) @ back)

    parts = []
    for at, (_, back, shares) in zip(own, alone, strict=True):
        have, nearly = (factor[:, at][:, : len(shares)] for factor in (sums, joint))
        # The factor nearest to the joint one that has this quantile's own covariance.
        left, _, right = np.linalg.svd(nearly * _spread(shares), full_matrices=False)
        want = (left @ right) * _spread(shares)
        parts.append(Part(have, want, back @ to_terms, bool((shares < 0.5 - NOTHING).any())))
    return parts


def two_way_covariance(
    estimates: Sequence[Estimate], second: Ints, kernel: Kernel = gaussian
) -> tuple[Floats, list[bool]]:
    """The sandwich across quantiles and terms, and which quantiles needed the correction.

    The problem's own clusters are one kind, and `second` codes the other.
    """
    parts = _parts(estimates, second, kernel)
    factor = np.hstack([part.want @ part.to_terms for part in parts])
    shape = (len(estimates), estimates[0].problem.n_terms) * 2
    return (factor.T @ factor).reshape(shape), [part.corrected for part in parts]


def _gaussian_or_flat(fit: Estimate) -> tuple[Floats, float]:
    """Draws need the influences only up to scale, so ties that leave no bandwidth do no harm."""
    weights, scale = gaussian(fit)
    return (weights, scale) if scale else (np.ones(len(fit.resid)), fit.problem.unit)


def two_way_draws(
    estimates: Sequence[Estimate],
    second: Ints,
    reps: int,
    rng: np.random.Generator,
    multipliers: str = "mammen",
    bounded: bool = False,
    **running: Any,
) -> tuple[Draws, list[bool]]:
    """The two-way wild gradient bootstrap, and which quantiles needed the correction."""
    law, problem = named_law(multipliers), estimates[0].problem
    taus = [fit.tau for fit in estimates]
    parts = dict(zip(taus, _parts(estimates, second, _gaussian_or_flat), strict=True))
    cell, first_end, second_end = cells(problem.cluster, second)
    by_cell = replace(problem, cluster=cell, n_clusters=len(first_end))

    def scheme(fit: Estimate) -> Scheme:
        """Algorithm 3.2 with the cells as clusters."""
        part, of_cells = parts[fit.tau], gradient(fit)
        shares, change = (part.have**2).sum(axis=0), part.want - part.have
        lever = (part.have / np.where(shares > NOTHING, shares, np.inf)).T

        def perturb(w: Floats) -> Floats:
            shifted = w + (w @ change) @ lever
            return of_cells(shifted.take(first_end, axis=1) + shifted.take(second_end, axis=1))

        return in_box(fit, perturb) if bounded else with_extra_row(fit, perturb)

    fits = [replace(fit, problem=by_cell) for fit in estimates]
    draws = draw(fits, scheme, random_source(law, rng, int(second_end.max()) + 1), reps, **running)
    return draws, [part.corrected for part in parts.values()]


def term_draws(
    estimates: Sequence[Estimate],
    leverage: Leverage,
    reps: int,
    rng: np.random.Generator,
    multipliers: str,
    faces: Floats,
    **running: Any,
) -> Draws:
    """Bounded draws in which a row's multiplier is the sum of its two clusters'.

    They push the terms alone, and leave the fixed effects' conditions as they are. Pushing a
    firm's effect with the years' multipliers would often drive it out of its few rows.
    """
    to_terms = estimates[0].problem.to_terms.T
    basis = np.where(to_terms.any(axis=1, keepdims=True), np.linalg.qr(to_terms).Q, 0.0)
    pushes = (basis @ np.linalg.inv(leverage.directions.T @ basis)).T
    count, other = (int(way.max()) + 1 for way in leverage.ways)

    def scheme(fit: Estimate) -> Scheme:
        first, second = (method.gradient(leverage.net.T, fit.scores, way) for way in leverage.ways)
        return in_box(fit, lambda w: (first(w[:, :count]) + second(w[:, count:])) @ pushes, faces)

    source = random_source(named_law(multipliers), rng, count + other)
    return draw(estimates, scheme, source, reps, **running)
