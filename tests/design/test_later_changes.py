"""What the user does to a formula's objects after a fit never changes its predictions."""

import pickle
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("error")

LIMIT = 0.0


def above_limit(values):
    return 1.0 * (values > LIMIT)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(201, 3)), columns=["y", "x", "z"])
    return frame.assign(g=["rare", *"abcd" * 50], k=np.arange(201) % 3)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("above(x)", "above"),
        ("above_limit(x)", "above_limit"),
        ("I(1e-15 * above(x))", "above"),
        ("np.maximum(x, settings.cut)", "settings"),
        ("np.interp(x, knots, [0, 1])", "knots"),
        ("g.map(scores)", "scores"),
        ("C(k, contrasts)", "contrasts"),
        ("x | above(x)", "above"),
        ("x | shifted(k)", "shifted"),
    ],
)
def test_changed_object_is_named(data, monkeypatch, term, name):
    cut, knots, settings = 0, np.array([-0.5, 0.5]), ModuleType("settings")
    scores = {"rare": 1.0, "a": 2.0, "b": 3.0, "c": 5.0, "d": 8.0}
    contrasts, settings.cut = np.array([[1.0, 0], [0, 1], [-1, -1]]), 0

    def above(values):
        return 1.0 * (values > cut)

    def shifted(values):
        return values + cut

    fit = qrlib.quantreg(f"y ~ z + {term}", data)
    assert_allclose(fit.predict(data), fit.predict(), atol=1e-9)
    cut, knots[0], settings.cut, scores["rare"], contrasts[0, 0] = 1, -0.4, 1, 1.001, 2
    monkeypatch.setitem(globals(), "LIMIT", 0.1)
    for ask in (fit.predict, lambda rows: fit.marginal_effects("z", rows)):
        with pytest.raises(ValueError, match=f"'{name}', or something that it uses, has changed"):
            ask(data[5:8])


def test_later_change_of_the_data_or_of_a_number_is_harmless(data):
    power = 2
    fit, rows = qrlib.quantreg("y ~ above_limit(x) + I(z**power)", data), data.copy()
    data.loc[:, "x"], power = 9.0, 3  # noqa: F841
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(same.predict(rows), fit.predict(), atol=1e-9)


@pytest.mark.parametrize(
    "formula", ["y ~ x + z", "y ~ above_limit(x) + center(z):C(k) + C(g < 'c')"]
)
def test_read_only_data(data, formula):
    arrays = {name: np.array(values) for name, values in data.assign(w=data.k + 1.0).items()}
    for values in arrays.values():
        values.flags.writeable = False
    frozen, outside = pd.DataFrame(arrays, copy=False), arrays["x"] ** 2
    outside.flags.writeable = False
    formula = formula.replace("~", "~ outside +")
    ours = qrlib.quantreg(formula, frozen, weights="w", time="k")
    usual = qrlib.quantreg(formula, frozen.copy(), weights="w", time="k")
    assert ours.params.equals(usual.params)
    assert_allclose(ours.predict(frozen.assign(outside=outside)), usual.predict(), atol=1e-9)
