"""Romano and Wolf's step-down p-values, for many tests at once.

Sort the statistics |t_1| <= |t_2| <= ... Entry j's p-value is that of |t_j| among the draws of
max(|t*_1|, ..., |t*_j|), raised if need be to that of any more significant entry.
"""

import numpy as np

from qrlib.method import p_value, scales, standardise


def step_down(gap: np.ndarray, deviations: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The p-values of all the (quantiles, h) entries. The arguments are `method.process_test`'s."""
    values = np.abs(standardise(np.concatenate([gap[None], deviations]), scales(weight)))
    values = values.reshape(len(values), -1)
    order = np.argsort(values[0], kind="stable")
    pvalues = p_value(np.maximum.accumulate(values[1:, order], axis=1), values[0, order])
    return np.maximum.accumulate(pvalues[::-1])[::-1][order.argsort()].reshape(gap.shape)
