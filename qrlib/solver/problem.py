"""A regression problem, prepared once for all quantiles and draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.columns import Columns, working_columns
from qrlib.solver.simplex.layout import RowLayout, new_layout


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, and the same in working coordinates.

    Solvers see `target` = weights x y / unit - working columns x offset, whose spread is near 1.
    Weights multiply whole rows, since w rho(r) = rho(w r).
    """

    y: Floats
    x: Floats  # the kept terms
    cluster: Ints
    n_clusters: int
    effects: tuple[Ints, ...]
    weights: Floats | None  # with mean 1
    mean_weight: float
    columns: Columns
    layout: RowLayout
    target: Floats
    unit: float
    offset: Floats

    @property
    def kept(self) -> Flags:
        return self.columns.kept

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def n_terms(self) -> int:
        return self.x.shape[1]

    @property
    def n_coef(self) -> int:
        return len(self.offset)

    @cached_property
    def to_terms(self) -> Floats:
        """The matrix that takes coefficients of the working columns to those of the terms."""
        columns, p = self.columns, len(self.columns.matrix.dense)
        to_terms = np.zeros((self.n_terms, self.n_coef))
        to_terms[:, :p] = columns.from_dense[: self.n_terms]
        rare = np.flatnonzero(columns.places < self.n_terms)
        to_terms[columns.places[rare], p + rare] = columns.scale[rare]
        return to_terms

    @cached_property
    def row_weights(self) -> Floats:
        return np.ones(self.nobs) if self.weights is None else self.weights

    def matrix(self) -> Any:
        """The working columns: an array, or a scipy CSR array if some of them are sparse."""
        dense = self.columns.matrix.dense.T
        if self.columns.sparse is None:
            return dense
        from scipy import sparse

        n, p = dense.shape  # spelt out, since scipy would search the dense columns for zeros
        index = np.int32 if n * (p + 1) < 2**31 else np.int64
        places = np.tile(np.arange(p, dtype=index), n), p * np.arange(n + 1, dtype=index)
        rows = sparse.csr_array((dense.ravel(), *places), shape=(n, p))
        return sparse.hstack([rows, self.columns.sparse.tocsr()], format="csr")

    def rounding(self, solution: Floats) -> Floats:
        """For each term and level, the size below which a coefficient is only rounding."""
        in_solver = 1e-12 * (math.sqrt(self.nobs) + np.abs(solution))
        in_data = 1e-14 * np.abs(solution + self.offset).max()
        return self.unit * self.columns.to_original(in_solver + in_data, sizes=True)


def order_statistic(values: Floats, share: float) -> float:
    """A sample quantile, without the overhead of `np.quantile`."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _spread(deviations: Floats) -> float:
    """The median size of the deviations that are not zero."""
    sizes = np.abs(deviations[deviations != 0])
    return order_statistic(sizes, 0.5) if len(sizes) else 0.0


def _standardise(
    y: Floats, weights: Floats | None, columns: Columns
) -> tuple[Floats, float, Floats]:
    """Take the level and the scale out of the outcome, so that residuals keep their digits."""
    offset: Floats = np.zeros(columns.n_coef)
    if columns.constant is not None:
        median = order_statistic(y, 0.5)
        y, offset = y - median, median * columns.constant
    y = y if weights is None else y * weights
    spread = _spread(y)
    slopes = columns.least_squares(y)
    resid = y - columns.fitted(slopes)
    if np.abs(resid).max() < 1e-4 * spread:  # a nearly perfect fit
        is_perfect = np.abs(resid).max() < 1e-13 * np.abs(y).max()
        y, offset = resid * (not is_perfect), offset + slopes
        spread = _spread(y) or spread
    spread = spread or float(np.abs(offset).max()) or 1.0
    unit = 2.0 ** round(math.log2(spread))  # dividing by a power of two is exact
    return y / unit, unit, offset / unit


def prepare(
    y: Floats,
    x: Floats,
    cluster: Ints | None = None,
    effects: Sequence[Ints] = (),
    weights: Floats | None = None,
) -> Problem:
    """Prepare finite data. Clusters and fixed effects are codes 0, 1, ..., all in use.

    A term that is a combination of the fixed effects and the terms before it is dropped.
    """
    y, x = np.asarray(y, dtype=float), np.asfortranarray(x, dtype=float)
    cluster = np.arange(len(y)) if cluster is None else np.array(cluster, dtype=np.int64)
    mean_weight = 1.0 if weights is None else float(np.mean(weights))
    weights = None if weights is None else np.asarray(weights, dtype=float) / mean_weight
    columns = working_columns(x, effects, weights)
    if columns.n_coef == 0:
        raise ValueError("There is nothing to estimate: every term is zero in every row.")
    target, unit, offset = _standardise(y, weights, columns)
    return Problem(
        y=y,
        x=x if columns.kept.all() else x[:, columns.kept],
        cluster=cluster,
        n_clusters=int(cluster.max()) + 1,
        effects=tuple(effects),
        weights=weights,
        mean_weight=mean_weight,
        columns=columns,
        layout=new_layout(columns.matrix, columns.mains, columns.seconds, columns.rank, weights),
        target=target,
        unit=unit,
        offset=offset,
    )
