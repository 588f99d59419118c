"""Numerical derivatives of a model's terms, which may be any function of a variable.

No one step suits all rows: log(1 + income) bends sharply at 0 and hardly at all at 100,000. So the
step shrinks until, row by row, two steps in turn give the same slope.
"""

from collections.abc import Callable

import numpy as np

from qrlib.solver.arrays import Floats

STEPS = 2.0 ** -np.arange(12, 66, 6)  # as shares of the range; powers of two add exactly
AGREEMENT = 1e-7
ROUNDING = 4e-15  # of a term's value, relative to its largest


def slopes(
    terms: Callable[[Floats], Floats], x: Floats, span: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The (rows, terms) derivatives at x, NaN where there is none, and a bound on their error.

    `terms` is evaluated only within `span` or between it and x, since a spline or a root may be
    undefined beyond. Each term settles at its own step, so terms with a constant sum, as a spline's
    have, get slopes that sum to zero only within that bound.
    """
    low, high = span if span[0] < span[1] else (span[0], span[0] + max(abs(span[0]), 1.0))
    scale = 2.0 ** np.floor(np.log2(high - low))
    low, high = np.minimum(low, x), np.maximum(high, x)  # type: ignore[assignment]

    def parabola(step: float) -> tuple[Floats, Floats]:
        """The slope at x of the parabola through three points, and its rounding."""
        centre = np.clip(x, low + step, high - step)
        below, middle, above = (terms(np.clip(centre + k * step, low, high)) for k in (-1, 0, 1))
        bend = ((x - centre) / step)[:, None] * ((above - middle) - (middle - below))
        slope = ((above - below) / 2 + bend) / step
        slope[step < np.spacing(np.abs(x))] = np.nan  # a step too small to change x
        return slope, ROUNDING * np.abs(middle).max(axis=0) / step

    coarse, _ = parabola(scale * STEPS[0])
    floor = np.abs(coarse)  # at a spline's knot, a slope of zero is approached but never reached
    found, error = np.full_like(coarse, np.nan), np.zeros_like(coarse)
    for step in scale * STEPS[1:]:
        fine, rounding = parabola(step)
        gap = np.abs(fine - coarse)
        new = (gap <= AGREEMENT * np.fmax(np.abs(fine), floor) + rounding) & np.isnan(found)
        # The fine slope is off by its rounding, and by a small part of what the coarse one is.
        found, error = np.where(new, coarse, found), np.where(new, 2 * gap + rounding, error)
        if not np.isnan(found).any():
            break
        coarse = fine
    return found, error
