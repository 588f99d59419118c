"""The wild bootstrap of Feng, He and Hu (2011), which takes the rows to be independent.

A draw refits the outcomes  fitted + w |r|,  where w is -2 tau with probability tau, and otherwise
2 (1 - tau). The residual r is first corrected to  r + leverage x psi(r) / density at zero.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qrlib.comparisons.density import density_at_zero
from qrlib.solver.draws import Draws, draw, random_source
from qrlib.solver.estimate import Estimate
from qrlib.solver.schemes import Scheme
from qrlib.solver.simplex.batches import REPLACE, Batch


def residual_draws(
    estimates: Sequence[Estimate], reps: int, rng: np.random.Generator, **running: Any
) -> Draws:
    source = random_source(np.random.Generator.random, rng, estimates[0].problem.nobs)
    return draw(estimates, _scheme, source, reps, **running)


def _scheme(fit: Estimate) -> Scheme:
    """Each row has two possible outcomes, and a uniform number chooses between them."""
    problem = fit.problem
    resid = fit.resid * problem.row_weights
    fitted = problem.target - resid / problem.unit
    if resid.any():  # a perfect fit has no density, and nothing to correct
        resid = resid + problem.columns.leverage() * fit.scores / density_at_zero(resid)
    size = 2 * np.abs(resid) / problem.unit
    low = fitted - fit.tau * size
    outcomes = np.array([low, low + size]).take(problem.layout.order, 1)
    return Scheme(lambda block: Batch(REPLACE, block, outcomes=outcomes))
