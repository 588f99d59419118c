"""The wild gradient bootstrap, as in A. Hagemann, "Cluster-robust bootstrap inference in quantile
regression models" (JASA, 2017). This file needs only numpy, scipy and cvxpy, and works by itself.

There are n independent clusters. Row k of cluster i has the outcome Y_ik and the d terms X_ik, and
the tau-quantile of Y_ik is X_ik'beta(tau). The paper's steps follow in this order:

    Program             the estimate of beta(tau), and the same program with a perturbation
    scores, gradient    that perturbation, from multipliers with one of the LAWS
    bootstrap           Algorithm 3.2: the estimates and their draws
    covariance          the draws' covariance, whose diagonal gives the standard errors
    critical_value      and p_value, from the draws of any statistic
    process_test        Algorithm 3.4: a test at all quantiles at once
    band_half_width     Algorithm 3.8: a band that covers all quantiles at once
    wald_test           Corollary 3.7: a chi-square test at one quantile

To test that the second term is zero at three quantiles, with 30 clusters and 299 draws:

    multipliers = LAWS["mammen"](np.random.default_rng(0), (299, 30))
    estimates, draws = bootstrap(y, x, cluster, [0.25, 0.5, 0.75], multipliers)
    gap, deviations = estimates[:, [1]], (draws - estimates)[:, :, [1]]
    process_test(gap, deviations, covariance(deviations)).pvalue

The paper multiplies by sqrt(n) on both sides of each comparison. That cancels, and is left out: g
is its sqrt(n) W_n(tau). Its number of draws, m, is `reps` here.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

# --- The program ---------------------------------------------------------------------------------

ZERO = 1e-9  # the solver's tolerance, on data of size 1: a smaller residual is zero
AT_ROW = 1e-7  # a draw has reached the extra row if that row's residual is this share of Y*
AT_FACE = 0.9999  # and a face of the box, if it has gone this share of the way there


class Solver(Protocol):
    """What `bootstrap` needs of a solver, which is made as `solver(y, x, tau, y_star)`."""

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """beta(tau), and its residuals. Those of the rows that it passes through are exactly 0."""

    def draws(self, gradients: np.ndarray) -> np.ndarray:
        """The solution for each perturbation g: (reps, d) to (reps, d)."""


class Program:
    """The `Solver` that defines the method. With rho(r) = (tau - 1{r < 0}) r, it minimises

        sum_ik rho(Y_ik - X_ik'b)  +  rho(Y* - X*'b),        X* = -g / tau.

    With g = 0 that is quantile regression. Otherwise the *extra row* (Y*, X*) adds g'b and a
    constant, as long as its residual is positive. If the sum with g'b falls without end, the
    extra row stops it, and the draw has *diverged*.

    The paper's theory has no extra row, but adds g'b itself and keeps b in a compact set. For
    that, give `box` = (A, c, r), which is the set |A (b - c)| <= r. `x` and A may be sparse.
    """

    b: Any  # cvxpy's variables and expressions
    above: Any
    below: Any
    room: Any  # what is left before a draw diverges

    def __init__(self, y: np.ndarray, x: Any, tau: float, y_star: float, box: Any = None) -> None:
        import cvxpy as cp  # here, since it takes a second to load

        # The solver's tolerances are absolute, so it sees the outcome and each column at size 1.
        self.unit = 2.0 ** round(math.log2(np.median(np.abs(y[y != 0])))) if y.any() else 1.0
        self.sizes = np.sqrt((x * x).mean(axis=0))
        self.sizes[self.sizes == 0] = 1.0
        y, x = y / self.unit, x / self.sizes

        b, g, extra_y = cp.Variable(x.shape[1]), cp.Parameter(x.shape[1]), cp.Parameter()
        # A residual is its part above zero less its part below, and rho is linear in those.
        above, below = cp.Variable(len(y), nonneg=True), cp.Variable(len(y), nonneg=True)
        loss = tau * cp.sum(above) + (1 - tau) * cp.sum(below)
        constraints = [x @ b + above - below == y]
        if box is None:
            extra_resid = extra_y + (g / tau) @ b  # Y* - X*'b
            loss += tau * extra_resid + cp.neg(extra_resid)
            room = extra_resid - AT_ROW * y_star / self.unit
        else:
            faces, centre, radius = box
            shift = (faces / self.sizes) @ b - faces @ centre / self.unit
            loss += g @ b
            constraints += [shift <= radius / self.unit, shift >= -radius / self.unit]
            room = AT_FACE * radius / self.unit - cp.abs(shift)
        self.problem = cp.Problem(cp.Minimize(loss), constraints)

        self.tau, self.y_star, self.g, self.extra_y = tau, y_star, g, extra_y
        self.b, self.above, self.below, self.room = b, above, below, room

    def solve(self, g: np.ndarray, origin: np.ndarray | float = 0.0) -> np.ndarray:
        """The minimiser. If the fit X'origin was taken out of `y`, the extra row allows for it."""
        self.g.value = g / self.sizes
        self.extra_y.value = (self.y_star + np.sum(g * origin) / self.tau) / self.unit
        # The interior point method is the quicker, and ends at a vertex as the simplex does.
        if _run(self.problem, "ipm") != "optimal":
            status = _run(self.problem, "simplex")
            if status != "optimal":
                raise ValueError(f"cvxpy failed at quantile {self.tau}: {status}")
        return self._solution()

    def _solution(self) -> np.ndarray:
        return self.unit * self.b.value / self.sizes

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        beta = self.solve(np.zeros(len(self.sizes)))
        resid = self.above.value - self.below.value
        return beta, self.unit * np.where(np.abs(resid) <= ZERO, 0.0, resid)

    def draws(self, gradients: np.ndarray) -> np.ndarray:
        return np.array([self.solve(g) for g in gradients])

    # The rest of the class serves qrlib's solver, which falls back on this program.

    @property
    def diverged(self) -> bool:
        """Whether the last solution is held by the extra row or by the box."""
        return bool(np.min(self.room.value) <= 0)

    @property
    def dual(self) -> np.ndarray:
        """The last solution's dual: tau above the fit, tau - 1 below it, and between them on it."""
        return -np.asarray(self.problem.constraints[0].dual_value)

    def break_tie(self, cost: np.ndarray) -> np.ndarray:
        """After `estimate`: of all those with the same loss, the one with the least cost'b.

        The paper takes the estimate to be unique. If it is not, the estimates are all the b whose
        residuals have the signs that the dual demands.
        """
        import cvxpy as cp

        beta, dual = self._solution(), self.dual
        not_above, not_below = dual <= self.tau - ZERO, dual >= self.tau - 1 + ZERO
        if (not_above & not_below).sum() >= len(beta):  # d rows on the fit leave no choice
            return beta
        signs = [self.above[not_above] == 0, self.below[not_below] == 0]
        objective = cp.Minimize((cost / self.sizes) @ self.b)
        least = cp.Problem(objective, self.problem.constraints + signs)
        # Rounding can empty a set that is a single point. That point is then the one in hand.
        return self._solution() if _run(least, "simplex") == "optimal" else beta


def _run(problem: Any, method: str) -> str:
    """Solve with one of HiGHS's methods, and return cvxpy's status or the error in its place."""
    import cvxpy as cp

    options = {"primal_feasibility_tolerance": ZERO, "dual_feasibility_tolerance": ZERO}
    try:
        # A warm start would make a draw with several solutions depend on the one before it.
        problem.solve(solver=cp.HIGHS, warm_start=False, highs_options=options | {"solver": method})
    except (cp.SolverError, ValueError) as error:
        return str(error)[:200]
    return str(problem.status)


# --- The bootstrap -------------------------------------------------------------------------------

Law = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]  # draws (reps, n) multipliers

_MAMMEN = np.array([1 - np.sqrt(5), 1 + np.sqrt(5)]) / 2
_MAMMEN_LOW = (np.sqrt(5) + 1) / (2 * np.sqrt(5))  # the probability of the negative value
_WEBB = np.array([-np.sqrt(1.5), -1, -np.sqrt(0.5), np.sqrt(0.5), 1, np.sqrt(1.5)])

# The laws of the multipliers W_i. Each has mean 0 and variance 1. The paper prefers Mammen's.
LAWS: dict[str, Law] = {
    "mammen": lambda rng, shape: _MAMMEN.take(rng.random(shape) >= _MAMMEN_LOW),
    "rademacher": lambda rng, shape: 2.0 * (rng.random(shape) >= 0.5) - 1.0,
    "webb": lambda rng, shape: _WEBB.take((6 * rng.random(shape)).astype(np.intp)),
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1.0,
}


def scores(resid: np.ndarray, tau: float) -> np.ndarray:
    """psi_tau(r) = tau - 1{r < 0}, the slope of rho."""
    return tau - (resid < 0)


def gradient(x: Any, psi: np.ndarray, cluster: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function that takes multipliers (reps, n) to perturbations (reps, d):

        g = sum_i W_i sum_k psi_ik X_ik.

    A cluster's rows share one multiplier, so g keeps whatever dependence they have.
    """
    if isinstance(x, np.ndarray):
        sums = np.array([np.bincount(cluster, psi * column) for column in x.T])
    else:  # the same for a sparse x
        from scipy import sparse

        sums = (sparse.csc_array((psi, cluster, np.arange(len(psi) + 1))) @ x.tocsc()).T
    return lambda multipliers: (sums @ multipliers.T).T


def extra_outcome(y: np.ndarray, cluster: np.ndarray) -> float:
    """Y* = n x the largest cluster's size x max |Y_ik|: far above any fitted value."""
    sizes = np.bincount(cluster)
    return len(sizes) * int(sizes.max()) * float(np.abs(y).max())


def bootstrap(
    y: np.ndarray,
    x: np.ndarray,
    cluster: np.ndarray,
    taus: Sequence[float],
    multipliers: np.ndarray,
    solver: Callable[[np.ndarray, np.ndarray, float, float], Solver] = Program,
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 3.2: the estimates (quantiles, d) and the draws (reps, quantiles, d).

    `x` is (rows, d), with the intercept as a column. `cluster` numbers each row's cluster 0, 1, ...
    `multipliers` is (reps, n). A draw has the same multipliers at every quantile, which is what
    lets a test span them. For sampling weights, multiply each row of `y` and `x` by its weight.
    """
    y, x, multipliers = (np.asarray(array, dtype=float) for array in (y, x, multipliers))
    if y.ndim != 1 or x.ndim != 2 or not len(y) == len(x) == len(cluster):
        raise ValueError("y and cluster must be vectors, and x a matrix, with the same rows.")
    if multipliers.ndim != 2 or set(cluster) != set(range(multipliers.shape[1])):
        raise ValueError("cluster must be 0, 1, ..., with a column of multipliers for each.")
    if not all(0 < tau < 1 for tau in taus):
        raise ValueError(f"taus must lie strictly between 0 and 1, not {taus}.")
    if not all(np.isfinite(array).all() for array in (y, x, multipliers)):
        raise ValueError("y, x and multipliers must have no missing or infinite value.")
    if np.linalg.matrix_rank(x / np.maximum(np.abs(x).max(axis=0), 1e-300)) < x.shape[1]:
        raise ValueError("The columns of x are collinear.")
    estimates, draws, cluster = [], [], np.asarray(cluster, dtype=int)
    for tau in taus:
        program = solver(y, x, tau, extra_outcome(y, cluster))
        beta, resid = program.estimate()  # step 1
        perturb = gradient(x, scores(resid, tau), cluster)
        estimates.append(beta)
        draws.append(program.draws(perturb(multipliers)))  # steps 2 and 3
    return np.array(estimates), np.stack(draws, axis=1)


# --- Tests and bands -----------------------------------------------------------------------------
# A hypothesis R(tau) beta(tau) = r(tau) with h restrictions arrives here as
#     gap         (quantiles, h)        R beta - r at the estimate,
#     deviations  (reps, quantiles, h)  R (draw - estimate),
#     weight      (quantiles, h, h)     the paper's Omega / n: a covariance of `gap`, or I.
# A deviation may be infinite, for a draw that is known only to be far. A restriction with an
# infinite weight is evidence of nothing, and counts as met.

TIE = 1e-10  # discrete outcomes make statistics tie; the solver's rounding must not part them
WHOLE = 1e-9  # alpha x reps is whole if this near to it: 0.07 x 100 is 7.000000000000001
SINGULAR = 1e-13  # the least eigenvalue of a usable correlation matrix; rounding gives 1e-15
FAR = 1e100  # stands in for an infinite deviation where it has to be multiplied


class Decision(NamedTuple):
    """The outcome of a test."""

    statistic: float
    critical_value: float
    pvalue: float

    @property
    def reject(self) -> bool:
        return self.statistic > self.critical_value


class SingularWeightError(ValueError):
    """The weight at position `quantile` is singular; restriction `row`, if set, has no variance."""

    def __init__(self, quantile: int, row: int | None = None) -> None:
        super().__init__(quantile, row)
        self.quantile, self.row = quantile, row

    def __str__(self) -> str:
        return f"The weight matrix is singular at the quantile in position {self.quantile}."


def covariance(deviations: np.ndarray) -> np.ndarray:
    """The draws' sample covariance at each quantile: (reps, quantiles, h) to (quantiles, h, h)."""
    centred = (deviations - deviations.mean(axis=0)).transpose(1, 0, 2)
    return centred.transpose(0, 2, 1) @ centred / (len(deviations) - 1)


def tail_count(alpha: float, reps: int) -> int:
    """floor(alpha x reps): how many draws lie beyond the critical value."""
    return min(math.floor(alpha * reps + WHOLE), reps - 1)


def critical_value(statistics: np.ndarray, alpha: float) -> np.ndarray:
    """The 1 - alpha quantile of the draws' statistics, which run along axis 0."""
    position = len(statistics) - tail_count(alpha, len(statistics)) - 1
    return np.partition(statistics, position, axis=0)[position]


def p_value(statistics: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """(1 + the number of draws' statistics at least as large as the sample's) / (reps + 1)."""
    as_large = statistics >= observed - TIE * np.abs(observed)
    return (1 + as_large.sum(axis=0)) / (len(statistics) + 1)


def decide(observed: float, statistics: np.ndarray, alpha: float) -> Decision:
    """Compare the sample's statistic with the draws'."""
    critical = float(critical_value(statistics, alpha))
    if abs(critical - observed) <= TIE * abs(observed):
        critical = observed
    return Decision(float(observed), float(critical), float(p_value(statistics, observed)))


def process_test(
    gap: np.ndarray,
    deviations: np.ndarray,
    weight: np.ndarray,
    alpha: float = 0.05,
    *,
    norm: str = "euclidean",
    statistic: str = "ks",
    sides: np.ndarray | None = None,
) -> Decision:
    """Algorithm 3.4: hold K = max over tau of |weight^(-1/2) gap| against the same of each draw.

    The options are the paper's variants. `statistic="cvm"` is the mean of the squares in place of
    the largest. `norm="max"` takes the largest restriction, each over its own scale. `sides` is,
    for each restriction, 0 for gap = 0, 1 for gap >= 0 and -1 for gap <= 0: only violations count.
    """
    values = np.concatenate([gap[None], deviations])  # the sample first, and then the draws
    if sides is not None and sides.any():
        values = standardise(np.where(sides * np.sign(values) > 0, 0.0, values), scales(weight))
    elif norm == "max":
        values = standardise(values, scales(weight))
    else:
        values = whiten(values, weight)
    size = np.abs(values).max(axis=2) if norm == "max" else np.sqrt((values**2).sum(axis=2))
    size[size > np.sqrt(FAR)] = np.inf
    summary = size.max(axis=1) if statistic == "ks" else (size**2).mean(axis=1)
    return decide(summary[0], summary[1:], alpha)


def band_half_width(deviations: np.ndarray, weight: np.ndarray, alpha: float = 0.05) -> np.ndarray:
    """Algorithm 3.8: the estimates +- these (quantiles, h) widths cover all the truths at once.

    Each is its own scale times the critical value of max |deviation| / scale.
    """
    scale = scales(weight)
    multiple = critical_value(np.abs(standardise(deviations, scale)).max(axis=(1, 2)), alpha)
    return np.where(np.isinf(scale), 1.0, multiple) * scale


def wald_test(
    gap: np.ndarray, covariance: np.ndarray, alpha: float = 0.05, df: int | None = None
) -> Decision:
    """Corollary 3.7: compare gap' covariance^-1 gap, for a gap of shape (h,), with chi-square."""
    from scipy.special import chdtrc, chdtri

    statistic, df = float((whiten(gap[None, None], covariance[None]) ** 2).sum()), df or len(gap)
    return Decision(statistic, float(chdtri(df, alpha)), float(chdtrc(df, statistic)))


def scales(weight: np.ndarray) -> np.ndarray:
    """The square roots of the weights' diagonals, (quantiles, h), all positive."""
    variances = weight.diagonal(axis1=1, axis2=2)
    if not (variances > 0).all():
        quantile, row = np.argwhere(~(variances > 0))[0]
        raise SingularWeightError(int(quantile), int(row))
    return np.sqrt(variances)


def standardise(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """values / scale, and zero where the scale is infinite."""
    return np.divide(values, scale, out=np.zeros(values.shape), where=np.isfinite(scale))


def whiten(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """weight^(-1/2) v, up to a rotation, for (reps, quantiles, h) values v.

    It factors the correlation matrix, so that units never decide what counts as singular.
    """
    scale = scales(weight)
    values = standardise(values, scale)
    if scale.shape[1] == 1:
        return values
    correlation = standardise(weight, scale[:, :, None] * scale[:, None, :])
    correlation[:, np.eye(scale.shape[1], dtype=bool)] = 1.0
    eigenvalues, vectors = np.linalg.eigh(correlation)
    singular = eigenvalues[:, 0] <= SINGULAR * eigenvalues[:, -1]
    if singular.any():
        raise SingularWeightError(int(singular.argmax()))
    rotated = np.clip(values, -FAR, FAR).transpose(1, 0, 2) @ vectors
    return rotated.transpose(1, 0, 2) / np.sqrt(eigenvalues)
