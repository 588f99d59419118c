"""The bootstrap over a compact set."""

import numpy as np
import pandas as pd
import pytest

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def schools():
    rng = np.random.default_rng(0)
    room = np.arange(630) // 7
    data = pd.DataFrame({"room": room, "school": room // 3, "treated": room % 2 * 1.0})
    data["x"] = rng.normal(size=630)
    return data.assign(y=data["x"] + rng.normal(size=90)[room] + rng.normal(size=630))


def draw(data, tau=0.2, **options):
    fit = qrlib.quantreg("y ~ treated + x | school", data, quantile=tau, cluster="room")
    return fit.bootstrap(**{"reps": 99, "rng": 0, "bounded": True} | options)


@pytest.mark.parametrize("multipliers", ["mammen", "rademacher"])
def test_only_divergent_draws_change(schools, multipliers):
    paper, bounded = (
        draw(schools, 0.25, bounded=b, multipliers=multipliers) for b in (False, True)
    )
    assert (paper.diverged == bounded.diverged).all()
    calm = ~paper.diverged
    assert calm.any() and not calm.all()
    np.testing.assert_allclose(bounded.draws[calm], paper.draws[calm], atol=1e-11)
    assert np.abs(bounded.draws - paper.draws)[~calm].max() > 0.01


def test_draws_follow_the_units_and_origins_of_the_data(schools):
    moved = schools.assign(
        y=schools["y"] * 1e6 + 5e6, x=schools["x"] / 1e3 + 2, treated=schools["treated"] + 2000
    )
    base, other = draw(schools), draw(moved)
    assert base.diverged.any()
    np.testing.assert_allclose(other.draws / [1e6, 1e9], base.draws, atol=1e-7)


def test_a_runaway_effect_leaves_the_other_terms_perturbation_whole(schools):
    """A school of one student says nothing of the slopes, however far its effect runs."""
    lone = pd.DataFrame({"room": [90], "school": [30], "treated": [1.0], "x": [3.0], "y": [0.0]})
    more = pd.concat([schools, lone], ignore_index=True)
    multipliers = np.c_[np.random.default_rng(0).uniform(-0.5, 0.5, (30, 90)), np.full(30, 4.0)]
    without = draw(schools, 0.45, reps=30, multipliers=multipliers[:, :90], bounded=False)
    bounded, paper = (
        draw(more, 0.45, reps=30, multipliers=multipliers, bounded=b) for b in (True, False)
    )
    assert bounded.diverged.all() and not without.diverged.any()
    np.testing.assert_allclose(bounded.draws, without.draws, atol=1e-9)
    assert (paper.bse < 0.7 * without.bse).all(axis=None)


def test_a_term_at_its_bound_is_named():
    data = pd.DataFrame({"y": np.arange(40.0), "g": np.arange(40) // 4})
    fit = qrlib.quantreg("y ~ 1", data, cluster="g")
    pushes = np.outer([3, -3], [-1] * 5 + [1] * 5)  # more than all rows can resist
    with pytest.warns(UserWarning, match="reported term itself.*'Intercept'"):
        boot = fit.bootstrap(multipliers=pushes, bounded=True)
    assert boot.draws.ravel() == pytest.approx([19 - 1000 * 39, 19 + 1000 * 39])
    assert boot.diverged.all()
