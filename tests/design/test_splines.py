"""A spline's columns sum to the intercept. One is dropped, and the slope is still identified."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore:.*collinear")


def ages(seed, unit=1.0, origin=0.0):
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 70, 300)
    return pd.DataFrame({"age": origin + unit * age, "y": np.sin(age / 9) + rng.normal(size=300)})


@pytest.mark.parametrize("term", ["cr(age, df=4)", "bs(age, df=6, include_intercept=True)"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-4, 0), (1, 1950)])
def test_slope_equals_that_without_the_redundant_intercept(term, unit, origin):
    for seed in range(2):
        data = ages(seed, unit, origin)
        fits = [qrlib.quantreg(f"y ~ {one} + {term}", data, quantile=0.37) for one in (1, 0)]
        for at in (None, {"age": data.age.quantile([0, 1 / 3, 0.5, 2 / 3, 1]).tolist()}):
            ours, full_rank = (fit.marginal_effects("age", data, at=at).estimate for fit in fits)
            assert_allclose(unit * ours, unit * full_rank, atol=1e-7, equal_nan=False)


def test_slope_of_a_copy_is_still_not_identified():
    data = ages(0).assign(months=lambda d: 12 * d.age)
    fit = qrlib.quantreg("y ~ months + cr(age, df=4)", data)
    with pytest.warns(UserWarning, match="do not identify"):
        assert fit.marginal_effects("age", data).estimate.isna().all()
