"""The laws of the bootstrap multipliers. Each has mean 0 and variance 1.

A law draws a block row by row from the stream, so the size of the blocks does not matter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qrlib.core.arrays import Floats

Law = Callable[[np.random.Generator, tuple[int, int]], Floats]

_MAMMEN = np.array([1 - np.sqrt(5), 1 + np.sqrt(5)]) / 2
_MAMMEN_LOW = (np.sqrt(5) + 1) / (2 * np.sqrt(5))  # the probability of the negative value
_WEBB = np.array([-np.sqrt(1.5), -1, -np.sqrt(0.5), np.sqrt(0.5), 1, np.sqrt(1.5)])

LAWS: dict[str, Law] = {
    "mammen": lambda rng, shape: _MAMMEN.take(rng.random(shape) >= _MAMMEN_LOW),
    "rademacher": lambda rng, shape: 2.0 * (rng.random(shape) >= 0.5) - 1.0,
    "webb": lambda rng, shape: _WEBB.take((6 * rng.random(shape)).astype(np.intp)),
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1.0,
}


def named_law(name: str) -> Law:
    if name not in LAWS:
        names = ", ".join(repr(law) for law in LAWS)
        raise ValueError(f"multipliers must be an array or one of {names}, not {name!r}.")
    return LAWS[name]


def given_multipliers(multipliers: Any, reps: int, n_clusters: int) -> Floats:
    """The user's own multipliers, checked."""
    try:
        array = np.array(multipliers, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError("multipliers must be a law's name or an array of numbers.") from None
    if array.shape != (reps, n_clusters):
        raise ValueError(
            f"multipliers must have the shape reps x clusters, ({reps}, {n_clusters}), "
            f"not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError("multipliers must be finite, but some are NaN or infinite.")
    return array
