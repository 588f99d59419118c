"""The small-sample correction, written from the docs alone on top of qrlib/method.py.

It covers one quantile, no fixed effects, at most 16 clusters, and draws that do not diverge.
The docs leave these open, so they are guesses:

 1. A left-out row's "dual score" is tau - 1{residual < 0}.
 2. The box plays no part if no draw diverges.
 3. r is the mean product over all pairs within clusters, over the mean square, not centred.
 4. r is kept between 0 and 1.
 5. A question's z is X (X'X)^-1 R', with no density weights.
 6. Its "variance from these scores" is the sum of the clusters' squared sums of z times the score.
 7. Equally correlated clusters would give the scores' mean square times the sum of v.
 8. With several restrictions the two are compared by the trace of one over the other.
 9. "Moved toward" is a weighted mean of variances, whose root scales the deviations.
10. "Stretched" multiplies the draw of rank k by the ratio of quantiles at k / (reps + 1).
11. Draws are ranked by the test's own statistic, and F has h and 2 nu degrees of freedom.
12. V is the sample covariance of the draws before steps 2 and 3.
13. "Scaled to V's size" multiplies V0 by tr(V0^-1 V) / h.
"""

import numpy as np
from scipy import stats

from qrlib import method

BORROWED, FREEDOM, BLENDED = 4, 2, 5


def scores(y, x, cluster, tau):
    y_star = method.extra_outcome(y, cluster)
    program = method.Program(y, x, tau, y_star)
    program.estimate()
    left_out = np.empty(len(y))
    for i in np.unique(cluster):
        own = cluster == i
        beta, _ = method.Program(y[~own], x[~own], tau, y_star).estimate()
        left_out[own] = method.scores(y[own] - x[own] @ beta, tau)
    return (program.dual + left_out) / 2


def draws(y, x, cluster, tau, psi, multipliers):
    program = method.Program(y, x, tau, method.extra_outcome(y, cluster))
    beta, _ = program.estimate()
    return beta, program.draws(method.gradient(x, psi, cluster)(multipliers))


def test(x, cluster, psi, beta, drawn, rows, alpha=0.05):
    h, groups = len(rows), [cluster == i for i in np.unique(cluster)]
    products = sum(psi[g].sum() ** 2 - (psi[g] ** 2).sum() for g in groups)
    pairs = sum(g.sum() * (g.sum() - 1) for g in groups)
    r = np.clip(products / pairs / np.mean(psi**2), 0, 1)
    z = x @ np.linalg.solve(x.T @ x, rows.T)
    v = np.array([(1 - r) * z[g].T @ z[g] + r * np.outer(z[g].sum(0), z[g].sum(0)) for g in groups])
    v0 = v.sum(axis=0)
    a = np.linalg.solve(v0, v)
    squares = np.einsum("ijk,ikj->", a, a)
    nu, eta = h**2 / squares, h * (h + 1) / (squares + (np.einsum("ijj->i", a) ** 2).sum())
    sums = np.array([psi[g] @ z[g] for g in groups])
    ratio = np.trace(np.linalg.solve(np.mean(psi**2) * v0, sums.T @ sums)) / h
    borrowing = np.sqrt(max(1, (nu + BORROWED / ratio) / (nu + BORROWED)))
    deviations = (drawn - beta) @ rows.T
    own = method.covariance(deviations[:, None])[0]
    w = eta / (eta + BLENDED * h)
    weight = w * own + (1 - w) * v0 * np.trace(np.linalg.solve(v0, own)) / h
    size = np.linalg.norm(method.whiten(deviations[:, None], weight[None])[:, 0], axis=1)
    level = stats.rankdata(size) / (len(size) + 1)
    widening = np.sqrt(h * stats.f.ppf(level, h, FREEDOM * nu) / stats.chi2.ppf(level, h))
    corrected = deviations * borrowing * widening[:, None]
    decision = method.process_test((rows @ beta)[None], corrected[:, None], weight[None], alpha)
    return (
        corrected,
        decision,
        dict(r=r, nu=nu, eta=eta, ratio=ratio, borrowing=borrowing, widening=widening, size=size),
    )
