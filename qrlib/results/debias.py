"""`debias=True`: any of the gradient bootstraps, run on the whole panel and on its halves."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qrlib.corrections import splitpanel
from qrlib.messages import listing
from qrlib.results.diagnostics import panels
from qrlib.results.draw_record import Resampled
from qrlib.results.uncertainty import Fitted
from qrlib.solver.estimate import Estimate, estimate

Resample = Callable[[Sequence[Estimate], np.random.Generator], Resampled]


def debiased(
    fitted: Fitted, resample: Resample, rng: np.random.Generator, solver: str
) -> Resampled:
    """The split-panel jackknife of the estimates, and of draws under the same multipliers."""
    split, estimates, same_stream = _split(fitted), fitted.estimates, copy.deepcopy(rng)
    whole = resample(estimates, rng)
    halves = resample([estimate(split.problem, fit.tau, solver) for fit in estimates], same_stream)
    unit, half = (own.effects[split.factor] for own in (estimates[0].problem, split.problem))
    poor = panels.poor_halves(estimates, whole.leverage, halves.leverage, unit, half)
    # The halves know less of a term than the whole panel does, so the corrections go by them.
    return replace(
        halves,
        params=splitpanel.jackknifed(whole.params, halves.params),
        draws=splitpanel.jackknifed_draws(whole.draws, halves.draws),
        diagnostics=[*whole.diagnostics, *halves.diagnostics, *poor],
        split=fitted.info.fixed_effects[split.factor][0],
    )


def debiased_params(fitted: Fitted) -> np.ndarray:
    """The estimates of `debiased`, without a bootstrap."""
    problem = _split(fitted).problem
    halves = [estimate(problem, fit.tau).coef for fit in fitted.estimates]
    return splitpanel.jackknifed(fitted.params, halves)


def _split(fitted: Fitted) -> splitpanel.Split:
    info, problem = fitted.info, fitted.estimates[0].problem
    if not problem.effects:
        raise ValueError(
            "debias=True removes the bias that fixed effects cause, and this model has none. Put "
            "the units after the bar, as in 'y ~ x | firm'."
        )
    if fitted.time is None:
        raise ValueError(
            "debias=True cuts each unit's rows into an earlier and a later half, so it needs "
            "quantreg(..., time='year'). If the rows have no order, like pupils in a school, give "
            "a column of random numbers as time."
        )
    if not (split := splitpanel.split(problem, fitted.time)):
        names = listing(dict(info.fixed_effects))
        raise ValueError(
            f"debias=True finds nothing to split: no level of {names} spans two times."
        )
    if not split.problem.kept.all():
        raise ValueError(
            f"debias=True cannot correct {listing(np.array(info.terms)[~split.problem.kept])}: it "
            f"is not identified within the halves of each {info.fixed_effects[split.factor][0]!r}. "
            "That happens when a treatment starts in the middle of the panel, with two periods, "
            "and to year dummies, which belong after the bar. Otherwise leave out debias."
        )
    return split
