"""The laws of the bootstrap multipliers. Each has mean 0 and variance 1.

A law draws a block row by row from the stream, so the size of the blocks does not matter.
"""

from collections.abc import Callable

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
