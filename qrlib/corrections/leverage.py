"""How the information on any combination of the terms is spread over the clusters.

To first order, h combinations miss by Z's, where s holds the rows' scores and Z the combinations'
columns net of all others. If two scores in a cluster have correlation r, cluster g adds

    A_g = (1 - r) Z_g'Z_g + r (Z_g'1)(Z_g'1)'

to their covariance, in units of the scores' variance. Rotate the A_g so that they sum to I. Then
their sum is as reliable as that of `clusters` equal ones, and its trace as of `trace_clusters`:

    clusters = h (h + 1) / sum [tr(A_g^2) + (tr A_g)^2],    trace_clusters = h^2 / sum tr(A_g^2).

With h = 1 both are the effective number of clusters of Carter, Schnepel and Steigerwald (2017). The
first is the degrees of freedom of Pustejovsky and Tipton's (2018) test.

`ClusterMoments` holds what these sums need for any question. Its size does not grow with the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.estimate import Estimate
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.problem import Problem

# Beyond this many, clusters are pooled, which moves 1 / clusters by about 1 / POOLS at most. A
# model with many terms gets fewer pools, so that they hold about BLOCK numbers.
POOLS, FEWEST_POOLS, BLOCK = 256, 16, 2**20
MOST_CORRELATED = 1 - 1e-9  # so that a term which varies only within clusters keeps a variance


@dataclass(frozen=True, eq=False)
class ClusterMoments:
    """How the clusters carry the terms. The first axis of a field is the way of clustering.

    Matrices are in coordinates where Z'Z = I. There, a combination c of the terms is c @ `axes`.
    An axis of length 2 parts the rows' share of A_g, Z_g'Z_g, from the cluster's, (Z_g'1)(Z_g'1)'.
    """

    axes: Floats  # terms x terms
    between: Floats  # ways x terms x terms: the sum of the clusters' shares
    by_term: Floats  # ways x terms x 2 x 2: sum A_g^2 for each term at unit length
    followed: Floats  # ways x 2 x terms x terms: what the fit hides by following cluster means
    products: Floats  # ways x 2 x quantiles x quantiles: see `score_products`
    make_pools: Callable[[], Floats]  # only a question beyond single terms needs them

    @cached_property
    def pools(self) -> Floats:
        """Ways x pools x 2 x terms x terms: matrices with the A_g's sums of products."""
        return self.make_pools()

    def covariance(self, correlation: Floats) -> Floats:
        """The sum of the A_g, over all the ways, given each way's correlation."""
        within = (1 - correlation).sum() * np.eye(len(self.axes))
        return np.asarray(within + np.tensordot(correlation, self.between, 1))


@dataclass(frozen=True, eq=False)
class Leverage:
    """The one pass over the data: the `ClusterMoments`, and what only the data's owner can use."""

    moments: ClusterMoments
    net: Floats  # terms x rows: Z', in the coordinates of `moments`
    directions: Floats  # coefficients x terms: Z is the working columns times these
    ways: tuple[Ints, ...]  # each row's cluster


class EffectiveClusters(NamedTuple):
    """What the clusters are worth to questions: each field is ways x K x questions."""

    correlation: Floats
    independent: Floats  # the trace of the covariance, if rows were independent
    variance: Floats  # the trace of the sum of the A_g
    absorbed: Floats  # the share of that which the fit hides
    clusters: Floats
    trace_clusters: Floats


def score_products(cluster: Ints, scores: Floats, by_pair: bool = False) -> Floats:
    """The mean product of two quantiles' scores: in the same row, and in two rows of a cluster.

    Each cluster counts once in the latter, or each pair. By pair, large clusters decide, which
    needs scores that the fit has not drawn toward zero.
    """
    sizes = np.bincount(cluster)
    pairs = sizes * (sizes - 1.0)
    weight = (pairs > 0) / np.maximum(pairs.sum() if by_pair else pairs * (pairs > 0).sum(), 1)
    sums = np.array([np.bincount(cluster, own) for own in scores])
    paired = (sums * weight) @ sums.T - (scores * weight[cluster]) @ scores.T
    return np.array([scores @ scores.T / len(cluster), paired])


def correlation(products: Floats, mix: Floats) -> Floats:
    """The correlation within clusters of the scores that each row of `mix` combines: ways x K."""
    own, paired = ((mix @ products) * mix).sum(axis=-1).swapaxes(0, 1)
    return np.asarray(np.clip(_ratio(paired, own, 0.0), 0.0, MOST_CORRELATED))


def count_clusters(
    moments: ClusterMoments, products: Floats, mix: Floats, rows: Floats
) -> EffectiveClusters:
    """`rows` is K x questions x h x terms, in the coordinates of `moments`."""
    r = correlation(products, mix)
    found = np.empty((6, *r.shape, rows.shape[1]))
    for way, k in np.ndindex(r.shape):
        pair = np.array([1 - r[way, k], r[way, k]])
        independent = (rows[k] ** 2).sum(axis=(1, 2))
        total = pair[0] * np.eye(rows.shape[-1]) + pair[1] * moments.between[way]
        variance, whole_square, whole_trace = _sums(total[None], rows[k])
        term, is_term = _as_terms(moments.axes, rows[k])
        exact = moments.by_term[way, term] @ pair @ pair * independent**2
        squares, traces = np.array([exact, exact])
        if not is_term.all():
            pools = np.tensordot(pair, moments.pools[way], (0, 1))
            _, squares[~is_term], traces[~is_term] = _sums(pools, rows[k][~is_term])
        hidden = _sums(np.tensordot(pair, moments.followed[way], 1)[None], rows[k])[0]
        found[0, way, k], found[1, way, k] = pair[1], independent
        found[2:, way, k] = [
            variance,
            _ratio(hidden, variance, 0.0),
            _ratio(whole_square + whole_trace, squares + traces, np.inf),
            _ratio(whole_trace, squares, np.inf),
        ]
    return EffectiveClusters(*found)


def _as_terms(axes: Floats, rows: Floats) -> tuple[Ints, Flags]:
    """The term nearest to each question, and whether the question is just that term."""
    cosines = np.abs(rows[:, 0] @ _unit(axes).T)
    is_parallel = cosines.max(axis=1) >= (1 - 1e-12) * np.linalg.norm(rows[:, 0], axis=1)
    return cosines.argmax(axis=1), is_parallel & (rows.shape[1] == 1)


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def effective_clusters(moments: ClusterMoments) -> Floats:
    """Each term's `clusters`, quantiles x terms; of two ways, the smaller."""
    mix = np.eye(moments.products.shape[-1])
    rows = np.broadcast_to(moments.axes[:, None], (len(mix), *moments.axes[:, None].shape))
    return np.asarray(count_clusters(moments, moments.products, mix, rows).clusters.min(axis=0))


def whitening(rows: Floats, covariance: Floats) -> Floats:
    """The matrix that rewrites independent rows so that their covariance is I."""
    return np.linalg.inv(np.linalg.qr((rows @ np.linalg.cholesky(covariance)).T).R.T)


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(above, below, np.full(above.shape, otherwise), where=below > 0))


def _sums(matrices: Floats, rows: Floats) -> Floats:
    """Over the matrices M, with A = rows M rows': the sums of tr A, tr(A^2) and (tr A)^2."""
    count, h, p = rows.shape
    sums, step = np.zeros((3, count)), max(BLOCK // rows.size, 1)
    for first in range(0, len(matrices), step):
        half = rows.reshape(-1, p) @ matrices[first : first + step].reshape(-1, p).T
        parts = half.reshape(count, -1, p) @ rows.swapaxes(1, 2)
        parts = parts.reshape(count, h, -1, h)
        traces = np.einsum("baja->bj", parts)
        sums += [traces.sum(axis=1), (parts**2).sum(axis=(1, 2, 3)), (traces**2).sum(axis=1)]
    return sums


def measure_leverage(estimates: Sequence[Estimate], crossed: Ints | None = None) -> Leverage:
    """For the problem's own clusters and, if given, a second way of clustering."""
    problem = estimates[0].problem
    net, directions, axes = _net_columns(problem)
    ways = (problem.cluster,) if crossed is None else (problem.cluster, crossed)
    scores = np.array([fit.dual - (1 - fit.tau) for fit in estimates])
    fields: list[Any] = []
    for cluster in ways:
        sums, share = _cluster_sums(net, cluster), _cluster_leverage(problem, cluster)
        followed = [(sums * w) @ sums.T for w in (share / np.bincount(cluster), share)]
        by_term, products = _by_term(axes, net, sums, cluster), score_products(cluster, scores)
        fields.append((sums @ sums.T, by_term, followed, products))
    between, by_term, hidden, products = map(np.array, zip(*fields, strict=True))
    moments = ClusterMoments(
        axes, between, by_term, hidden, products, partial(_all_pools, problem, ways)
    )
    return Leverage(moments, net, directions, ways)


def least_squares_residuals(problem: Problem) -> Floats:
    columns, y = problem.columns, problem.target
    return np.asarray((y - columns.fitted(columns.least_squares(y))) / problem.row_weights)


def ranks(problem: Problem, net: Floats, cluster: Ints) -> Ints:
    """Each cluster's place, from the most leverage to the least. Residuals break ties, so that the
    clusters' labels play no part."""
    load = np.bincount(cluster, np.einsum("ji,ji->i", net, net)).round(9)
    noise = np.bincount(cluster, np.abs(least_squares_residuals(problem)))
    return np.lexsort([noise, -load]).argsort()


def _cluster_sums(net: Floats, cluster: Ints) -> Floats:
    return np.array([np.bincount(cluster, column) for column in net])


def _net_columns(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Z' with orthonormal rows, the directions that give it, and the way from the terms to it.

    With weights, a term's column is the weight times its weighted least-squares residual.
    """
    dense, p = problem.columns.matrix.dense, problem.n_terms
    if problem.weights is None and len(dense) == p:  # the working columns are just that
        return dense, np.eye(problem.n_coef, p), problem.to_terms[:, :p]
    basis, back = np.linalg.qr(problem.to_terms.T)
    matrix = problem.matrix()
    directions = solve_normal_equations(matrix, 1 / problem.row_weights, basis)
    net = (matrix @ directions).T
    factor = np.linalg.cholesky(net @ net.T)
    inverse = np.linalg.inv(factor)
    return inverse @ net, directions @ inverse.T, back.T @ factor


def _cluster_leverage(problem: Problem, cluster: Ints) -> Floats:
    """How much of a shift of each cluster the fit follows; roughly, with several factors."""
    columns, weights = problem.columns, problem.row_weights
    followed = sum(np.bincount(cluster, column * weights) ** 2 for column in columns.matrix.dense)
    if columns.sparse is not None:
        from scipy import sparse

        members = sparse.csc_array((weights, cluster, np.arange(problem.nobs + 1)))
        followed += (members @ columns.sparse).power(2).sum(axis=1)
    return np.asarray(np.minimum(followed / np.bincount(cluster, weights**2), 1.0))


def _by_term(axes: Floats, net: Floats, sums: Floats, cluster: Ints) -> Floats:
    pairs = (np.array([np.bincount(cluster, (a @ net) ** 2), (a @ sums) ** 2]) for a in _unit(axes))
    return np.array([shares @ shares.T for shares in pairs])


def _all_pools(problem: Problem, ways: Sequence[Ints]) -> Floats:
    net = _net_columns(problem)[0]
    count = max(min(POOLS, BLOCK // len(net) ** 2), FEWEST_POOLS)
    pools = [_pools(net, cluster, ranks(problem, net, cluster) % count) for cluster in ways]
    most = max(map(len, pools))
    return np.array([np.pad(own, [(0, most - len(own)), (0, 0), (0, 0), (0, 0)]) for own in pools])


def _pools(net: Floats, cluster: Ints, pool: Ints) -> Floats:
    """A few pairs of matrices whose sums of products are those of the clusters' two shares.

    Such a sum is the mean's part plus the deviations'. A pool's deviations are added before they
    are multiplied, so the mean's part stays exact. A last rotation mixes the pools, and leaves no
    more matrices than their rank.
    """
    sizes, sums = np.bincount(pool), _cluster_sums(net, cluster)
    shares = np.stack([_grams(net, pool[cluster]), _grams(sums, pool)], axis=1)
    flat = shares.reshape(len(sizes), -1)
    mean = flat.sum(axis=0) / len(pool)
    flat = np.vstack([flat - np.outer(sizes, mean), np.sqrt(len(pool)) * mean])
    values, vectors = np.linalg.eigh(flat @ flat.T)
    rotated = vectors[:, values > 1e-15 * values[-1]].T @ flat
    return np.asarray(rotated.reshape(-1, *shares.shape[1:]))


def _grams(columns: Floats, group: Ints) -> Floats:
    """For each group, the cross products of its part of the columns (stored as rows)."""
    order = np.argsort(group.astype(np.int16), kind="stable")
    blocks = (columns.take(at, 1) for at in np.split(order, np.bincount(group).cumsum()[:-1]))
    return np.array([block @ block.T for block in blocks])
