"""The labels of frames: matching a user's, and the quantiles as ours.

`np.arange(.05, 1, .05)` holds 0.7500000000000001. A frame keeps that label, since a loop over the
same array must find it, and answers to 0.75 as well.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrlib.messages import listing

SAME_QUANTILE = 1e-7  # 0.1 + 0.2, or 0.3 in single precision, names the quantile 0.3


class QuantileIndex(pd.Index):
    """An index that finds a label from a number that differs from it only by rounding."""

    def __new__(cls, *args: Any, **options: Any) -> Any:
        """pandas picks an index's class from its data, also when it unpickles one."""
        index = pd.Index(*args, **options)
        if index.dtype == float:
            index = index.view()
            index.__class__ = cls
        return index

    def _label(self, key: Any) -> Any:
        if not (isinstance(key, float | np.floating) and self.dtype == float and len(self)):
            return key
        distance = np.abs(self.to_numpy() - key)
        return self[distance.argmin()] if distance.min() <= SAME_QUANTILE else key

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(self._label(key)))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._label(key))

    def get_indexer(self, target: Any, *args: Any, **options: Any) -> Any:
        labels = pd.Index([self._label(key) for key in target], tupleize_cols=False)
        return super().get_indexer(labels, *args, **options)


def quantile_index(quantiles: Sequence[float]) -> pd.Index:
    """The labels as given: a plain index, unless one of them is nearly, but not quite, round."""
    is_off = any(0 < abs(tau - round(tau, 6)) <= SAME_QUANTILE for tau in quantiles)
    return (QuantileIndex if is_off else pd.Index)(quantiles, name="quantile")


def by_quantile(values: Any, index: pd.Index, quantiles: Sequence[float]) -> pd.DataFrame:
    """A new frame with a column for each quantile, from a row of values for each."""
    return pd.DataFrame(np.array(values).T, index.copy(), quantile_index(quantiles), copy=False)


def quantile_by_term(quantiles: Sequence[float], terms: Sequence[str]) -> pd.MultiIndex:
    index = pd.MultiIndex.from_product([quantiles, terms], names=["quantile", "term"])
    return index.set_levels([quantile_index(index.levels[0].tolist()), index.levels[1]])


def has_labels(index: pd.Index) -> bool:
    """0, 1, ... in order is what pandas gives to values without labels."""
    return not index.equals(pd.RangeIndex(len(index)))


def places(given: pd.Index, wanted: pd.Index, what: str) -> np.ndarray:
    """Where each of the `wanted` labels is among those `given`, which must be the same ones."""
    if given.is_unique and wanted.is_unique and set(given) == set(wanted):
        return given.get_indexer(wanted)
    if has_labels(given) and not given.equals(wanted):
        raise ValueError(
            f"{what} must have the labels {listing(wanted)}, each once, not {listing(given)}. To "
            "go by position, pass its .to_numpy()."
        )
    return np.arange(len(given))
