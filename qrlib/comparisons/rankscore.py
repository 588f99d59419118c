"""Wang and He's cluster rank score test, QRS0.

With a the null fit's rank scores and z the tested columns' least-squares residuals on the others,

    S = sum z (a - (1 - tau)),
    Q = tau (1 - tau) sum z z' + (delta - tau^2) sum over ordered pairs in a cluster of z z',

where delta estimates the chance that two rows of a cluster both lie below their quantile: the sum
over those pairs of (1 - a)(1 - a'), over their number less the null fit's coefficients.
S' Q^-1 S is chi-square. This form follows a public implementation, not the authors' article.

Sampling weights may depend on the outcome, and then that Q is not the variance of S. With unequal
weights, z is the weight times the weighted least-squares residual, and Q is the sum over clusters
of s s', where s is a cluster's part of S.
"""

from collections.abc import Sequence

import numpy as np

from qrlib.method import Decision, wald_test
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.levels import solve_normal_equations
from qrlib.solver.problem import Problem, prepare


def rank_score_test(
    problem: Problem,
    columns: Sequence[int],
    tau: float,
    alpha: float = 0.05,
    solver: str = "simplex",
) -> Decision:
    """Test that the terms in `columns` are zero, fitting the model without them."""
    others = np.delete(problem.x, list(columns), axis=1)
    null = prepare(problem.y, others, problem.cluster, problem.effects, problem.weights)
    return score_test(estimate(null, tau, solver), problem.x[:, list(columns)], alpha)


def score_test(null: Estimate, tested: np.ndarray, alpha: float = 0.05) -> Decision:
    """Test that the (n, k) columns `tested` add nothing to the fit `null`, which omits them."""
    problem, tau = null.problem, null.tau
    z = _partial_out(problem, tested)
    scores = null.dual - (1 - tau)
    if np.ptp(problem.row_weights) > 0:
        variance = _cluster_products(problem, z * scores[:, None])
    else:
        own = z.T @ z
        pairs = _cluster_products(problem, z) - own
        variance = tau * (1 - tau) * own + (_both_below(null) - tau**2) * pairs
    return wald_test(z.T @ scores, variance, alpha)


def _cluster_products(problem: Problem, values: np.ndarray) -> np.ndarray:
    totals = np.column_stack([np.bincount(problem.cluster, column) for column in values.T])
    return totals.T @ totals


def _partial_out(problem: Problem, tested: np.ndarray) -> np.ndarray:
    """Weights times the residuals of the tested columns, by weighted least squares."""
    matrix, weights = problem.matrix(), problem.row_weights  # the matrix's rows carry the weights
    slopes = solve_normal_equations(matrix, 1 / weights, matrix.T @ tested)
    return tested * weights[:, None] - matrix @ slopes


def _both_below(null: Estimate) -> float:
    """delta, kept between independence (tau^2) and perfect dependence (tau)."""
    problem, tau = null.problem, null.tau
    sizes = np.bincount(problem.cluster)
    freedom = sizes @ (sizes - 1) - problem.n_coef
    if freedom <= 0:
        return tau**2
    below = 1 - null.dual
    totals = np.bincount(problem.cluster, below)
    return min(max(float((totals @ totals - below @ below) / freedom), tau**2), tau)
