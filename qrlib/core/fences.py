"""What stops a draw whose perturbed objective falls without end: the extra row, or a box."""

from dataclasses import dataclass

import numpy as np

from qrlib.core.arrays import Floats
from qrlib.core.columns import level_dummies
from qrlib.core.problem import Problem

# The box allows changes that would move the fitted values by this many times the outcome's range.
# It is wide so that it holds the draws that have a solution without it.
BOX_RANGES = 1000.0


@dataclass(frozen=True)
class Box:
    """The working coefficients b with |normal @ (b - centre)| <= radius."""

    normal: Floats  # rows of unit length
    radius: Floats
    centre: Floats


def extra_outcome(problem: Problem) -> float:
    """The extra row's outcome: clusters x largest cluster size x max |y|, in the solvers' unit."""
    largest = int(np.bincount(problem.cluster).max())
    size = float(np.abs(problem.y * problem.row_weights).max())
    return problem.n_clusters * largest * (size / problem.unit or 1.0)


def _outcome_range(problem: Problem) -> float:
    """The range of the outcome; from zero, if the model has no constant to take up its level."""
    y = problem.y if problem.columns.constant is not None else np.append(problem.y, 0.0)
    return float(np.ptp(y)) or problem.unit


def term_reach(problem: Problem) -> Floats:
    """For each term, the change that moves the fitted values, net of the other columns, by the
    outcome's range in root mean square."""
    length = np.sqrt(problem.row_weights @ problem.row_weights)
    return _outcome_range(problem) * length * np.linalg.norm(problem.to_terms, axis=1)


def bounding_box(problem: Problem, centre: Floats) -> Box:
    """A box for each term, and for the mean fitted value in each level of the fixed effects.

    A bound on a level's own coefficient would make the other terms' draws depend on where their
    zero lies: on the coding of a dummy, or the origin of a year. A bound on its mean does not.
    """
    normal, radius = problem.to_terms, term_reach(problem)
    if problem.effects:
        dummies = level_dummies(problem.effects).T
        totals = dummies @ problem.row_weights
        means = (dummies @ problem.matrix()).toarray() / totals[:, None]
        normal = np.vstack([normal, means])
        radius = np.concatenate([radius, np.full(len(means), _outcome_range(problem))])
    length = np.linalg.norm(normal, axis=1)
    return Box(normal / length[:, None], BOX_RANGES * radius / (problem.unit * length), centre)
