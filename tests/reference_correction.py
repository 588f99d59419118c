"""The small-sample correction as docs/small-samples.md states it, in plain numpy.

Of qrlib it uses only method.py, and its constants are its own. It covers one quantile, one way of
clustering with at most 16 clusters, no fixed effects or weights, and draws that do not run away.
"""

from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy import stats

from qrlib import method


class Steps(NamedTuple):
    """The docs' constants. Each comment gives the value that leaves its step out."""

    left_out: float = 0.5  # 0: the share of a score that comes from the fit without its cluster
    borrowed: float = 4  # 0
    freedom: float = 2  # huge
    blended: float = 5  # 0


class Drawn(NamedTuple):
    """What step 1 leaves for every question."""

    x: np.ndarray
    clusters: list[np.ndarray]  # each one's rows
    tau: float
    beta: np.ndarray
    scores: np.ndarray
    deviations: np.ndarray  # (reps, terms): the draws less beta
    places: np.ndarray  # each draw's j


def draw(y, x, cluster, tau, multipliers, steps):
    """Step 1: Algorithm 3.2, with scores halfway to those of the fit without their cluster."""
    y_star, clusters = method.extra_outcome(y, cluster), [cluster == i for i in np.unique(cluster)]
    program = method.Program(y, x, tau, y_star)
    beta, _ = program.estimate()
    scores = (1 - steps.left_out) * program.dual
    for own in clusters:
        without, _ = method.Program(y[~own], x[~own], tau, y_star).estimate()
        scores[own] += steps.left_out * method.scores(y[own] - x[own] @ without, tau)
    draws = program.draws(method.gradient(x, scores, cluster)(multipliers))
    places = stats.rankdata([crc32(row.tobytes()) for row in multipliers], "ordinal") - 1
    return Drawn(x, clusters, tau, beta, scores, draws - beta, places)


def correlation(drawn):
    """r: the scores' mean product over all pairs within clusters, over their mean square."""
    parts = [drawn.scores[own] for own in drawn.clusters]
    products = sum(part.sum() ** 2 - (part**2).sum() for part in parts)
    pairs = sum(len(part) * (len(part) - 1) for part in parts)
    return np.clip(products / pairs / np.mean(drawn.scores**2), 0, 1)


def rewritten(drawn, rows):
    """The matrix that rewrites the restrictions so that the A_i sum to I; then Z, and the A_i."""
    r, z = correlation(drawn), drawn.x @ np.linalg.solve(drawn.x.T @ drawn.x, rows.T)
    parts = [z[own] for own in drawn.clusters]
    a = np.array([(1 - r) * p.T @ p + r * np.outer(p.sum(axis=0), p.sum(axis=0)) for p in parts])
    turn = np.linalg.inv(np.linalg.cholesky(a.sum(axis=0)))
    return turn, z @ turn.T, turn @ a @ turn.T


def effective_clusters(a):
    """nu and eta."""
    h, squares, traces = a.shape[1], (a**2).sum(), np.trace(a, axis1=1, axis2=2)
    return h**2 / squares, h * (h + 1) / (squares + (traces**2).sum())


def borrowing(drawn, z, nu, steps):
    """Step 2: c."""
    typical = drawn.tau * (1 - drawn.tau) * z.shape[1]
    own = sum(((drawn.scores[rows] @ z[rows]) ** 2).sum() for rows in drawn.clusters)
    own = max(own, typical / 1000)
    return np.sqrt(max(1, (nu + steps.borrowed * typical / own) / (nu + steps.borrowed)))


def widening(drawn, nu, steps):
    """Step 3: each draw's q."""
    reps, freedom = len(drawn.places), steps.freedom * nu
    strata = min(reps, 200)
    above = (drawn.places * strata // reps + 0.5) / strata
    return np.sqrt(stats.chi2.isf(above, freedom) / freedom)


def corrected(drawn, rows, steps):
    """Steps 2 and 3: the corrected deviations of `rows` @ beta, (reps, h)."""
    _, z, a = rewritten(drawn, rows)
    nu, _ = effective_clusters(a)
    factors = borrowing(drawn, z, nu, steps) / widening(drawn, nu, steps)
    return factors[:, None] * (drawn.deviations @ rows.T)


def interval(drawn, row, steps):
    """The symmetric 95% interval of one combination of the terms."""
    half = method.critical_value(np.abs(corrected(drawn, row[None], steps)[:, 0]), 0.05)
    return row @ drawn.beta + np.array([-half, half])


def joint_test(drawn, rows, values, steps, alpha=0.05):
    """Step 4: the test that `rows` @ beta = `values`."""
    turn, _, a = rewritten(drawn, rows)
    (_, eta), h, reps = effective_clusters(a), len(rows), len(drawn.deviations)
    plain = drawn.deviations @ (turn @ rows).T
    length = np.linalg.norm(plain, axis=1)
    cut = plain * np.minimum(1, method.critical_value(length, 0.05) / length)[:, None]
    v, w = cut.T @ cut / reps, eta / (eta + steps.blended * h)
    omega = w * v + (1 - w) * np.trace(v) / h * np.eye(h)

    def square(u):
        return (u * np.linalg.solve(omega, u.T).T).sum(axis=-1)

    observed = square(turn @ (rows @ drawn.beta - values))
    statistics = square(corrected(drawn, rows, steps) @ turn.T) / (1 - w * square(cut) / reps)
    scale = stats.chi2.ppf(0.95, h) / method.critical_value(statistics, 0.05)
    return method.decide(np.sqrt(scale * observed), np.sqrt(scale * statistics), alpha)
