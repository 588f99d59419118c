"""Find the outcome's own lag among the terms, from their values alone.

A lag repeats, in some units and origin, the outcome of another row of the same unit. So among the
pairs (a term's value, an outcome of the same unit), nearly one for each row lies on a single line.
That needs no name and no time: find the line from a few pairs, then count the rows that it fits.
"""

import numpy as np

from qrlib.solver.arrays import Flags, Floats, Ints

UNITS, ANCHORS = 24, 4  # the units that are searched, and those of them in which a line may start
LARGEST = 3  # a unit's largest lags and outcomes overlap, so only so many of each are paired
POINTS = 6  # fewer different pairs can be in line by chance, as those of two dummies are
REPEATED = 0.6  # of the rows after a unit's first; rounded values repeat in at most .4 by chance
DIGITS = 5  # that two equal slopes share, if the data were stored in single precision


def own_lags(y: Floats, x: Floats, unit: Ints, noise: Floats) -> Flags:
    """Which columns of x are lags of y. The units with the largest residuals, `noise`, decide."""
    sizes = np.maximum(np.bincount(unit), 1)
    # A lag shares all but one of a unit's values, and so nearly its mean. That clears most terms.
    sums = np.array([np.bincount(unit, v) for v in (y, *x.T)])
    sums = (sums - np.outer(sums.sum(axis=1), sizes / len(y))) / np.sqrt(sizes)
    products, lengths = sums[1:] @ sums[0], np.linalg.norm(sums, axis=1)
    found = np.abs(products) > (0.8 - len(sizes) / len(y)) * lengths[0] * lengths[1:]
    if found.any():
        chosen = np.argsort(-np.bincount(unit, np.abs(noise)))[:UNITS]
        rows = np.flatnonzero(np.isin(np.arange(len(sizes)), chosen)[unit])
        place = (unit[rows, None] == chosen).argmax(axis=1)
        for j in np.flatnonzero(found):
            found[j] = _repeats(y[rows], np.sign(products[j]) * x[rows, j], place)
    return np.asarray(found)


def _repeats(y: Floats, x: Floats, unit: Ints) -> bool:
    """Whether most of x, along a rising line, is the y of another row of its unit.

    A pair of numbers is held as one complex number, so that numpy can sort and match pairs.
    """
    sizes = np.bincount(unit)
    last = sizes.cumsum()[:, None] - 1 - np.minimum(np.arange(LARGEST), sizes[:, None] - 1)
    top_x, top_y = (v[np.lexsort([v, unit])][last] for v in (x, y))
    pairs = top_x[:, :, None] + 1j * top_y[:, None, :]
    anchors = np.unique(pairs[:ANCHORS])
    steps = np.unique(pairs) - anchors[:, None]
    anchor, other = np.nonzero(steps.real * steps.imag > 0)
    slopes = steps.imag[anchor, other] / steps.real[anchor, other]
    # Logarithms lie within 1,000 of zero, so lines through different anchors get different labels.
    labels = 2000 * anchor + np.log(slopes).round(DIGITS)
    lines, counts = np.unique(labels, return_counts=True)
    if counts.max(initial=0) < POINTS:
        return False
    in_line = labels == lines[counts.argmax()]
    start, slope = anchors[anchor[in_line][0]], np.median(slopes[in_line])
    grid = 10.0 ** (1 - DIGITS) * y.std()
    lag, outcome = (
        unit + 1j * np.round(v / grid) for v in (slope * (x - start.real), y - start.imag)
    )
    is_own = lag == outcome  # as often as a row matches itself, it can match another by chance
    repeats = len(np.intersect1d(lag[~is_own], outcome)) - is_own.sum()
    return bool(repeats > REPEATED * (len(y) - len(sizes)))
