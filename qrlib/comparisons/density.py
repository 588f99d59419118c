"""Silverman's adaptive kernel estimate of the residuals' density at zero.

A Gaussian pilot estimate with the rule-of-thumb bandwidth h is evaluated at every residual. Each
residual then gets the bandwidth h sqrt(g / pilot), g being the pilot's geometric mean. The
constants and the quartiles are those of `akj` in R quantreg.
"""

import numpy as np

from qrlib.solver.simplex.jit import Entry

REACH = 8.5  # bandwidths beyond which a box adds less than 1e-13 a point
ORDER = 16  # terms of the series below, which is then good to about 1e-12


def density_at_zero(resid: np.ndarray) -> float:
    """The estimate; infinite when all residuals are equal."""
    points = np.sort(resid)
    spread = _spread(points)
    if spread == 0:
        return np.inf
    h = 0.9 * spread * len(points) ** -0.2
    pilot = np.zeros(len(points))
    _add_gaussian_sums(points / h, pilot, np.empty(ORDER))
    widths = h * np.sqrt(np.exp(np.log(pilot).mean()) / pilot)
    return float(np.mean(np.exp(-0.5 * (points / widths) ** 2) / widths) / np.sqrt(2 * np.pi))


def _spread(points: np.ndarray) -> float:
    """min(sd, IQR / 1.34) of sorted points, or the sd where the quartiles are tied.

    A quartile is the point at which a quarter of the mass has been passed from its end. Mass is
    accumulated in floating point, which picks R's point when a quarter falls between two.
    """
    mass = np.full(len(points), 1 / len(points))
    lower = np.argmax(mass.cumsum() >= 0.25)
    upper = np.argmax(np.subtract.accumulate(np.append(1.0, mass))[1:] <= 0.75)
    quartile_range = points[-1 - upper] - points[lower]
    deviation = points.std()
    return float(min(deviation, quartile_range / 1.34) if quartile_range > 0 else deviation)


@Entry
def _add_gaussian_sums(points: np.ndarray, sums: np.ndarray, series: np.ndarray) -> None:
    """For each sorted point t, the sum over all points s of exp(-(t - s)^2 / 2), in linear time.

    Measured from the centre of a box of unit width that holds s, the summand is
    exp(-t^2 / 2) exp(-s^2 / 2) exp(t s). The last factor's series turns the whole box into one
    polynomial in t: the fast Gauss transform.
    """
    n, start, first, end = len(points), 0, 0, 0
    while start < n:
        centre = points[start] + 0.5
        for k in range(ORDER):
            series[k] = 0.0
        while start < n and points[start] <= centre + 0.5:
            s = points[start] - centre
            term = np.exp(-0.5 * s * s)
            for k in range(ORDER):
                series[k] += term
                term *= s / (k + 1)
            start += 1
        while points[first] < centre - REACH:
            first += 1
        while end < n and points[end] <= centre + REACH:
            end += 1
        for i in range(first, end):
            t = points[i] - centre
            polynomial = 0.0
            for k in range(ORDER - 1, -1, -1):
                polynomial = polynomial * t + series[k]
            sums[i] += np.exp(-0.5 * t * t) * polynomial
