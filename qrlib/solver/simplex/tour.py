"""The order in which a block's draws are solved.

With few coefficients, some other draw lies much nearer to a draw than the fit does, and its
vertex is the better start. The solution does not depend on the start, since ties have a rule.
"""

from typing import NamedTuple

import numpy as np

from qrlib.solver.arrays import Floats, Ints
from qrlib.solver.simplex.jit import vectorised
from qrlib.solver.simplex.matrix import fill

WINDOW = 128  # draws searched for the nearest: more would cost more than the pivots they save


class Tour(NamedTuple):
    linear: Floats  # coefficients x draws: the linear terms, those already solved first
    draw: Ints  # the draw in each column
    distance: Floats


def new_tour(linear: Floats) -> Tour:
    """Sorted by one coordinate, a draw's neighbours lie within the window."""
    is_long = len(linear) > WINDOW and linear.size
    draw = np.argsort(linear[:, 0]) if is_long else np.arange(len(linear))
    return Tour(linear.T.take(draw, axis=1), draw, np.empty(WINDOW))


@vectorised
def visit_nearest(tour: Tour, position: int, here: Floats) -> bool:
    """Move the unsolved draw nearest to `here` into a position.

    Return whether it is nearer to `here` than to the fit, whose linear term is zero.
    """
    distance = tour.distance[: min(WINDOW, len(tour.draw) - position)]
    fill(distance, 0.0)
    for c in range(len(here)):
        others, value = tour.linear[c][position:], here[c]
        for i in range(len(distance)):
            distance[i] += (others[i] - value) ** 2
    best, least = position, distance[0]
    for i in range(len(distance)):
        if distance[i] < least:
            best, least = position + i, distance[i]
    tour.draw[position], tour.draw[best] = tour.draw[best], tour.draw[position]
    from_fit = 0.0
    for c in range(len(here)):
        terms = tour.linear[c]
        terms[position], terms[best] = terms[best], terms[position]
        from_fit += terms[position] ** 2
    return bool(least < from_fit)
