"""The split-panel jackknife of Dhaene and Jochmans (2015), as Galvao and Kato (2016) apply it.

With T rows for each fixed effect, a slope's bias is of order 1 / T. Give each half of a unit's
periods its own effect, and the bias doubles. So twice the estimate, less that fit's, has none to
that order. One fit with twice the effects stands in for two half panels, and needs no balance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.draws import Draws
from qrlib.solver.problem import Problem, prepare


class Split(NamedTuple):
    factor: int  # which of the problem's fixed effects is split
    problem: Problem  # with an effect for each half; it drops a term that they leave open


def split(problem: Problem, time: Ints) -> Split | None:
    """Split the factor with the most levels that span several periods, if there is one."""
    halves = [_halves(codes, time) for codes in problem.effects]
    gains = [new.max() - old.max() for new, old in zip(halves, problem.effects, strict=True)]
    if not any(gains):
        return None
    factor = int(np.argmax(gains))
    effects = [*problem.effects[:factor], halves[factor], *problem.effects[factor + 1 :]]
    return Split(factor, prepare(problem.y, problem.x, problem.cluster, effects, problem.weights))


def _halves(unit: Ints, time: Ints) -> Ints:
    """Codes for each unit's earlier and later rows, cut between the periods nearest its middle."""
    span, sizes = int(time.max()) + 1, np.bincount(unit)
    cells, cell, rows = np.unique(
        unit.astype(np.int64) * span + time, return_inverse=True, return_counts=True
    )
    owner = cells // span
    middle = rows.cumsum() - rows / 2 - (sizes.cumsum() - sizes)[owner]
    return np.unique(2 * owner + (middle > sizes[owner] / 2), return_inverse=True)[1][cell]


def jackknifed(whole: Floats | Sequence[Floats], halves: Floats | Sequence[Floats]) -> Floats:
    return 2 * np.asarray(whole) - np.asarray(halves)


def jackknifed_draws(whole: Draws, halves: Draws) -> Draws:
    """From two bootstraps under the same multipliers."""
    return Draws(
        jackknifed(whole.values, halves.values),
        whole.diverged | halves.diverged,
        whole.runaway | halves.runaway,
        whole.fallbacks + halves.fallbacks,
    )
