"""Fits that break the theory's assumptions: ties, censoring, and many zero residuals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qrlib.messages import SMALL_SAMPLE, Diagnostic, span
from qrlib.solver.estimate import Estimate

# A mass point, not rounded data: this many rows, and this share of those on the nearer side.
TIED_ROWS, TIED_SHARE = 10, 0.2
REACHED = 0.01  # the share of rows whose fitted quantile may reach a limit of the outcome
BELOW = 0.3  # of the rows expected below the fit, the share that its scores must find there


def _by_quantile(values: Sequence[Any]) -> np.ndarray:
    return np.array(values)[:, None]


def ties(estimates: Sequence[Estimate]) -> Iterator[Diagnostic]:
    """Fits that reach a limit at which the outcome piles up, or pass through many tied rows."""
    problem, y = estimates[0].problem, estimates[0].problem.y
    nearer = _by_quantile([problem.nobs * min(e.tau, 1 - e.tau) for e in estimates])
    zeros = _by_quantile([problem.nobs - np.count_nonzero(e.resid) for e in estimates])
    is_perfect = zeros == problem.nobs  # which has its own warning
    tied = ~is_perfect & (zeros - problem.n_coef >= np.maximum(TIED_ROWS, TIED_SHARE * nearer))
    # A count is tied at every quantile, but a mass at zero leaves the others free.
    counts = np.unique(y if tied.any() else (), return_counts=True)[1]
    is_discrete = counts[counts < TIED_ROWS].sum() < TIED_SHARE * problem.nobs
    yield Diagnostic(
        tied,
        "The outcome is tied with the fit for WHERE, in "
        f"{span(zeros / problem.nobs, tied, '.0%')} of the rows, as with counts or at a limit. The "
        "theory needs an outcome with a density there, so estimates can be biased, and standard "
        "errors, intervals and tests are unreliable.",
        f"No bootstrap mends that{'' if is_discrete else ': use quantiles away from the ties'}.",
    )
    for name, limit, side in (("upper", y.max(), 1), ("lower", y.min(), -1)):
        pile = np.count_nonzero(y == limit)
        if pile < max(TIED_ROWS, REACHED * problem.nobs):
            continue
        slack = 1e-9 * problem.unit
        reached = [np.mean(side * (y - e.resid - limit) >= -slack) for e in estimates]
        yield Diagnostic(
            (_by_quantile(reached) >= REACHED) & ~tied & ~is_perfect,
            f"The outcome is tied at its {name} limit, {limit:g}, in {pile / problem.nobs:.0%} of "
            "the rows, and the fit reaches that limit for WHERE. If the outcome is censored "
            "there, the estimates are biased toward zero.",
            "No bootstrap mends that: use quantiles further from the limit.",
        )


def interpolated(estimates: Sequence[Estimate]) -> Iterator[Diagnostic]:
    """The paper's scores count a zero residual as positive, and each fixed effect makes one."""
    problem = estimates[0].problem
    expected = _by_quantile([problem.nobs * e.tau for e in estimates])
    below = _by_quantile([np.count_nonzero(e.resid < 0) for e in estimates])
    yield Diagnostic(
        (below <= BELOW * expected) & (expected - below <= problem.n_coef),
        f"The fit passes through a row for each of its {problem.n_coef:,} coefficients, which "
        "leaves too few rows below it for WHERE. Their scores show too little noise, so standard "
        "errors are too small and tests reject too often.",
        SMALL_SAMPLE,
    )
