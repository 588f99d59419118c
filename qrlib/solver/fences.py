"""What stops a draw whose perturbed objective falls without end: the extra row, or a box."""

from typing import Any, NamedTuple

import numpy as np

from qrlib import method
from qrlib.solver.arrays import Floats
from qrlib.solver.levels import level_dummies
from qrlib.solver.problem import Problem
from qrlib.solver.simplex.state import Fences, new_fences

# The box allows changes that would move the fitted values by this many times the outcome's range.
# It is wide so that it holds the draws that have a solution without it.
BOX_RANGES = 1000.0
# The simplex meets the box as a penalty this steep. A draw that ends outside it goes to cvxpy.
BOX_SLOPE = 1e8


class Box(NamedTuple):
    """The working coefficients b with |normal @ (b - centre)| <= radius."""

    normal: Any  # rows of unit length: an array, or with fixed effects a scipy CSR array
    centre: Floats
    radius: Floats


def extra_outcome(problem: Problem) -> float:
    """The paper's Y*, in the solvers' unit. It stays positive if the outcome is all zero."""
    y = problem.y * problem.row_weights / problem.unit
    return method.extra_outcome(y if y.any() else y + 1, problem.cluster)


def _outcome_range(problem: Problem) -> float:
    """The range of the outcome; from zero, if the model has no constant to take up its level."""
    y = problem.y if problem.columns.constant is not None else np.append(problem.y, 0.0)
    return float(np.ptp(y)) or problem.unit


def unit_reach(problem: Problem) -> float:
    """The change in a working coefficient that moves the fitted values by the outcome's range, in
    root mean square."""
    return _outcome_range(problem) * float(np.sqrt(problem.row_weights @ problem.row_weights))


def term_reach(problem: Problem) -> Floats:
    """The same for each term, net of the other columns. A rare dummy's overlap with the other
    sparse columns is left out, which can only shorten its reach."""
    return unit_reach(problem) * np.linalg.norm(problem.to_terms, axis=1)


def bounding_box(problem: Problem, centre: Floats, faces: Floats | None = None) -> Box:
    """A box for each term, or for the combinations `faces` of them, and for the mean fitted value
    in each level of the fixed effects.

    A bound on a level's own coefficient would make the other terms' draws depend on where their
    zero lies: on the coding of a dummy, or the origin of a year. A bound on its mean does not.
    """
    normal = problem.to_terms if faces is None else faces @ problem.to_terms
    normal = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    radius = np.full(len(normal), unit_reach(problem))
    if faces is not None:
        normal[np.abs(normal) < 1e-11] = 0.0  # rounding, which would make sparse faces dense
    if problem.effects:
        from scipy import sparse

        dummies = level_dummies(problem.effects).T
        sums = dummies @ problem.matrix()
        length = np.sqrt(sums.multiply(sums).sum(axis=1))
        sums.data /= np.repeat(length, np.diff(sums.indptr))
        normal = sparse.vstack([sparse.csr_array(normal), sums], format="csr").sorted_indices()
        reach = _outcome_range(problem) * (dummies @ problem.row_weights) / length
        radius = np.concatenate([radius, reach])
    return Box(normal, centre, BOX_RANGES * radius / problem.unit)


def box_fences(problem: Problem, box: Box) -> Fences:
    """The box for the simplex: its upper faces, and then its lower ones."""
    if isinstance(box.normal, np.ndarray):
        row, column = np.nonzero(box.normal)
        counts, value = np.bincount(row), box.normal[row, column]
    else:
        counts, column, value = np.diff(box.normal.indptr), box.normal.indices, box.normal.data
    start, middle = np.append(0, np.tile(counts, 2).cumsum()), box.normal @ box.centre
    limit = np.concatenate([box.radius + middle, box.radius - middle])
    column, value = np.tile(column, 2), np.concatenate([value, -value])
    return new_fences(problem.layout, start, column, value, limit, BOX_SLOPE)


def extra_row_fence(problem: Problem) -> Fences:
    """Room for the extra row, which the simplex fills in for each draw."""
    d = problem.n_coef
    return new_fences(problem.layout, np.array([0, d]), np.arange(d), np.zeros(d), np.zeros(1), 1.0)
