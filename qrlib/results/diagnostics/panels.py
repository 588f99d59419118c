"""Fixed effects with few rows each: the quantiles that they reach, the bias that they cause, and
where the split-panel jackknife fails. The limits were chosen by simulation."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qrlib.comparisons.sandwich import NORMAL
from qrlib.corrections.leverage import Leverage, effective_clusters, least_squares_residuals
from qrlib.messages import Diagnostic, listing, span
from qrlib.results.diagnostics.lags import own_lags
from qrlib.solver.arrays import Flags, Floats, Ints
from qrlib.solver.estimate import Estimate
from qrlib.solver.levels import is_constant
from qrlib.solver.problem import Problem

# A term moves the outcome's spread if its t statistic passes CLEAR. The bias of its estimate, in
# standard errors, is then about SHRINKAGE x t x the normal quantile / (tau (1 - tau) rows a level).
CLEAR, SHRINKAGE, BIAS = 2.6, 0.3, 0.4
# The jackknife may leave LEFT x tau (1 - tau) of that, in its own wider standard errors.
LEFT = 1.2
# A lag's bias is about 2 sqrt(units / rows a unit) standard errors. It is below BIAS if a unit has
# LONG times as many rows as there are units.
LONG = 25
SHORT = 0.25  # the share of rows that may lie in halves too short for the quantile, or in no half
LAG_ROWS = 3  # in each half; with fewer, the jackknife leaves about a fifth of a lag's bias
WEAKER = 5.0  # how many times a term's variance may rise in the halves; a trend's rises 4 times
FALSE_ALARMS = 0.04  # of sound panels with k terms, k / (k + 1) of this share seem to change
ROUNDING = 1e-9

TOO_SHORT = "The panel is too short for "
# How the warnings of a bias begin. A saved result has only their words to know them by.
BIASED = (TOO_SHORT, "The outcome's own", "The estimate ", "The halves", "The bias", "Part of the")
DEBIAS = "Use bootstrap(debias=True), with quantreg(..., time=) and the effects after the bar."
PLAIN = "Report it without debias."
POOLED = (
    "A pooled fit with the units' means of the terms in place of the fixed effects (correlated "
    "random effects) suits a short panel, but estimates something else."
)


def too_short(estimates: Sequence[Estimate]) -> Diagnostic:
    """Quantiles beyond the panel's reach.

    A level's fitted quantile is its lowest row whenever that row holds more than tau of the
    level's weight: without weights, if the level expects less than one row below the quantile.
    """
    problem, nearer = estimates[0].problem, _nearer(estimates)
    factors, weights = _factors(problem), problem.row_weights
    if all(nearer.min() * np.bincount(f, weights).min() >= weights.max() for f in factors):
        return Diagnostic(np.array(False), "")
    share = weights / np.minimum.reduce([np.bincount(f, weights)[f] for f in factors]) - ROUNDING
    weights = weights * (share < 1 - 2 * ROUNDING)  # a level's only row informs no term
    beyond = np.array([[weights @ (share > tail) > weights.sum() / 2] for tail in nearer[:, 0]])
    if not (beyond := beyond & (nearer < 0.5)).any():
        return Diagnostic(beyond, "")
    reach = np.ceil(1000 * np.quantile(share, 0.5, weights=weights, method="inverted_cdf")) / 1000
    reached = f"quantiles from {reach:g} to {1 - reach:g}" if reach < 0.5 else "the median"
    return Diagnostic(
        beyond,
        f"{TOO_SHORT}WHERE: most rows lie in fixed-effect levels that expect less than one row "
        "beyond the quantile. All such quantiles give much the same estimate, which is biased "
        "toward the median's, and no method of inference mends that.",
        f"Use {reached}, which the panel does reach. {POOLED}",
    )


def within_reach(diagnostics: Iterable[Diagnostic], beyond: Flags) -> list[Diagnostic]:
    """Of a quantile `beyond` the panel's reach that is all to say, as no other remedy helps."""
    return [own._replace(cells=own.cells & ~beyond) for own in diagnostics]


def biased(
    estimates: Sequence[Estimate], leverage: Leverage, time: Ints | None, terms: Sequence[str]
) -> Iterator[Diagnostic]:
    """The two biases of fixed effects. The jackknife is advised only where it would not warn."""
    problem = estimates[0].problem
    if problem.columns.sparse is None:
        return
    noise, factors = least_squares_residuals(problem), _factors(problem)
    lags, lagged = _lagged(problem, leverage, noise)
    shrunk, still = _shrunk(estimates, leverage, noise, max(map(np.max, factors)) + 1)
    if not (shrunk.any() or lagged.any()):
        return
    unit, *others = sorted(factors, key=lambda own: _rank_as_unit(own, leverage, time))[::-1]
    sizes = np.bincount(unit)
    rows = (sizes // 2)[unit][sizes[unit] > 1]
    helps = ~(still | _short_halves(estimates, rows) | _lag_is_left(lagged, rows))
    if (helps & (shrunk | lagged)).any() and problem.effects and (time is not None or others):
        # Close to the jackknife's own cut, at far less cost. A second factor is most often time.
        when = others[0] if time is None else time
        is_late = when * sizes[unit] > np.bincount(unit, when)[unit]
        rise, changes = _in_halves(problem, leverage, noise, unit, 2 * unit + is_late)
        is_uncut = time is not None and np.mean(np.bincount(unit, is_late)[unit] == 0) > SHORT
        is_refused = rise.max() > 1 / ROUNDING
        helps = helps & (rise <= WEAKER) & (lagged | ~changes) & ~(is_uncut | is_refused)
    lag = (
        f"The outcome's own lag is a term ({listing(np.array(terms)[lags])}), so the fixed effects "
        "bias the estimate for WHERE, and intervals miss. More units do not shrink that bias."
    )
    yield Diagnostic(lagged & helps, lag, DEBIAS)
    yield Diagnostic(lagged & ~helps, lag, "Nor would the split-panel jackknife remove it here.")
    yield Diagnostic(shrunk & helps, _toward_the_median(problem, "is"), DEBIAS)
    yield Diagnostic(shrunk & ~helps & ~lagged, _toward_the_median(problem, "is"), POOLED)


def poor_halves(
    estimates: Sequence[Estimate], whole: Leverage, halves: Leverage, unit: Ints, half: Ints
) -> Iterator[Diagnostic]:
    """Where the halves' bias is not twice the whole panel's."""
    problem = estimates[0].problem
    noise, uncut = least_squares_residuals(problem), np.bincount(unit)[unit]
    rows, uncut = np.bincount(half)[half][uncut > 1], uncut[uncut > 1]
    short, lagged = _short_halves(estimates, rows), _lagged(problem, whole, noise)[1]
    yield Diagnostic(
        short,
        "The halves of the panel are too short for WHERE: many rows lie in a half that expects "
        "less than one row beyond the quantile. The correction overshoots, and intervals miss.",
        "" if lagged.any() else POOLED,
    )
    _, still = _shrunk(estimates, whole, noise, half.max() - unit.max())
    yield Diagnostic(still & ~short, _toward_the_median(problem, "may still be"), POOLED)
    yield Diagnostic(
        _lag_is_left(lagged, rows) & ~short,
        "Part of the bias is left for WHERE: beside the outcome's own lag, the correction needs "
        f"{2 * LAG_ROWS} rows a unit to remove it all.",
    )
    share = np.mean(rows == uncut)
    yield Diagnostic(
        np.array(share > SHORT),
        f"Part of the bias is left for WHERE: {share:.0%} of the rows belong to units with a "
        "single period, which cannot be cut in two.",
        "Give a finer time, or leave out those units.",
    )
    rise = np.sum(halves.moments.axes**2, axis=1) / np.sum(whole.moments.axes**2, axis=1)
    yield Diagnostic(
        rise > WEAKER,
        "The bias correction is unreliable for WHERE: the term varies mostly between the halves "
        f"of the panel, which keep only {span(1 / rise, rise > WEAKER, '.0%')} of its variation.",
        PLAIN,
    )
    _, changes = _in_halves(problem, whole, noise, unit, half)
    yield Diagnostic(
        changes & (rise <= WEAKER) & ~lagged,
        "The bias correction is unreliable for WHERE: least squares finds another effect within "
        "the halves of the panel than in the whole, as when an effect grows or fades over time. "
        "The correction takes that for bias, and can be far off.",
        PLAIN,
    )


def _factors(problem: Problem) -> list[Ints]:
    """Each row's level of each fixed effect, also of a large factor before the bar."""
    columns = problem.columns
    if not columns.mains or columns.places[-1] >= problem.n_terms:
        return list(problem.effects)
    levels = columns.sparse[:, -columns.mains :].sign() @ np.arange(1, columns.mains + 1)
    return [*problem.effects, np.unique(levels, return_inverse=True)[1]]


def _rank_as_unit(factor: Ints, leverage: Leverage, time: Ints | None) -> tuple[bool, int]:
    """The units are the largest factor that spans periods or, without a time, lies in clusters."""
    if time is None:
        return any(is_constant(way, factor) for way in leverage.ways), factor.max()
    return not is_constant(time, factor), factor.max()


def _nearer(estimates: Sequence[Estimate]) -> Floats:
    return np.array([[min(fit.tau, 1 - fit.tau)] for fit in estimates])


def _short_halves(estimates: Sequence[Estimate], rows: Ints) -> Flags:
    """The quantiles beyond which too many halves, of so many `rows`, expect less than one row."""
    return np.array([[np.mean(rows * tail < 1 - ROUNDING) > SHORT] for tail in _nearer(estimates)])


def _lag_is_left(lagged: Flags, rows: Ints) -> Flags:
    return np.asarray(lagged & (np.mean(rows < LAG_ROWS) > SHORT))


def _shrunk(
    estimates: Sequence[Estimate], leverage: Leverage, noise: Floats, cuts: int
) -> tuple[Flags, Flags]:
    """The estimates that are drawn toward the median's, and those that still are once `cuts`
    units are cut in two. That matters only for a term that moves the outcome's spread."""
    problem, tail, sizes = estimates[0].problem, _nearer(estimates), np.abs(noise)
    sums = [np.bincount(leverage.ways[0], z * sizes) for z in leverage.net]
    by_cluster = leverage.moments.axes @ np.array(sums)
    t = np.abs(by_cluster.sum(axis=1)) / np.maximum(np.linalg.norm(by_cluster, axis=1), 1e-300)
    distance = np.array([[-NORMAL.inv_cdf(own)] for own in tail[:, 0]])
    each = SHRINKAGE * t * (t > CLEAR) * distance / (tail * (1 - tail)) / problem.nobs
    left = problem.n_coef - cuts * (1 - LEFT * tail * (1 - tail))
    return each * problem.n_coef > BIAS, each * left > BIAS


def _toward_the_median(problem: Problem, verb: str) -> str:
    return (
        f"The estimate {verb} biased toward the median's for WHERE, so intervals miss: the effect "
        f"varies with the quantile, and there are only {problem.nobs / problem.n_coef:.3g} rows "
        "for each fixed effect."
    )


def _lagged(problem: Problem, leverage: Leverage, noise: Floats) -> tuple[Flags, Flags]:
    """The outcome's own lags, and the terms that share their bias by being correlated with them."""
    lags = np.zeros(problem.n_terms, bool)
    for unit in _factors(problem):
        if LONG * unit.max() ** 2 > problem.nobs:
            lags |= own_lags(problem.y, problem.x, unit, noise)
    axes = leverage.moments.axes / np.linalg.norm(leverage.moments.axes, axis=1, keepdims=True)
    return lags, (np.abs(axes @ axes[lags].T) > CLEAR / np.sqrt(problem.nobs)).any(axis=1)


def _in_halves(
    problem: Problem, leverage: Leverage, noise: Floats, unit: Ints, half: Ints
) -> tuple[Floats, Flags]:
    """By term: how many times its variance rises with an effect for each half, and whether its
    least-squares slope then clearly changes. Short levels do not bias that slope, so it changes
    only if the halves answer another question than the whole panel does, or beside a lag."""
    from scipy.special import stdtrit

    net, axes, weights = leverage.net, leverage.moments.axes, problem.row_weights
    mass = np.maximum(np.bincount(half, weights), 1e-300)
    within = np.array([z - weights * (np.bincount(half, z) / mass)[half] for z in net])
    whole = (net / weights) @ net.T
    inverse = np.linalg.inv((within / weights) @ within.T + ROUNDING**1.5 * whole)
    change, to_terms = inverse @ (within @ noise), axes @ whole
    rise = np.sum(to_terms @ inverse * to_terms, axis=1) / np.sum(to_terms * axes, axis=1)
    # Each row's part in the difference of the two slopes, summed over clusters of whole units.
    parts = to_terms @ inverse @ within * (noise - change @ within / weights) - axes @ net * noise
    cluster = next((way for way in leverage.ways if is_constant(way, unit)), unit)
    error = np.linalg.norm([np.bincount(cluster, own) for own in parts], axis=1)
    freedom = np.clip(effective_clusters(leverage.moments).min(axis=0) - 1, 1, 1e6)
    limit = stdtrit(freedom, 1 - FALSE_ALARMS / (2 * (len(axes) + 1)))
    return rise, np.abs(to_terms @ change - axes @ (net @ noise)) > limit * error
