"""The rank score test keeps its level when the chance of being sampled depends on the outcome."""

import numpy as np
import pytest

from qrlib.comparisons.rankscore import rank_score_test
from qrlib.solver.problem import prepare


def rejects(rng, thinned, effect=0.0):
    cluster = np.arange(1200) // 12
    x, error = rng.normal(size=(2, 1200)) + rng.normal(size=(2, 100))[:, cluster] / 2
    d = x**2 / 2 + rng.normal(size=1200) + rng.normal(size=100)[cluster]
    y = x + effect * d + error
    weights = np.where(thinned(y, error), 3.0, 1.0)
    kept = rng.uniform(size=1200) < 1 / weights
    terms = np.column_stack([np.ones(1200), x, d])[kept]
    codes = np.unique(cluster[kept], return_inverse=True)[1]
    return rank_score_test(prepare(y[kept], terms, codes, (), weights[kept]), [2], 0.25).reject


@pytest.mark.parametrize(
    "thinned",
    [lambda y, e: e > 0, lambda y, e: e < 0, lambda y, e: y > 0],
    ids=["high errors", "low errors", "high outcomes"],
)
def test_level_and_power_with_sampling_weights(thinned):
    rng = np.random.default_rng(0)
    assert 0.02 < np.mean([rejects(rng, thinned) for _ in range(500)]) < 0.08  # 3 standard errors
    assert np.mean([rejects(rng, thinned, effect=0.3) for _ in range(20)]) > 0.8


def test_equal_weights_change_nothing():
    y, *terms = np.random.default_rng(0).normal(size=(3, 200))
    arrays = y, np.column_stack(terms), np.arange(200) // 5, ()
    plain, weighted = (
        rank_score_test(prepare(*arrays, w), [1], 0.3) for w in (None, np.full(200, 0.7))
    )
    assert weighted.statistic == pytest.approx(plain.statistic)
