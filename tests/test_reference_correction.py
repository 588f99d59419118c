"""`bootstrap(small_sample=True)` against reference_correction.py, which follows the docs' formulas.

The first tests hold the two equal. The others show that they would fail: a change to any constant
of the library, or a step left out on either side, parts the answers.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import reference_correction as reference
from numpy.testing import assert_allclose
from reference_correction import Steps

import qrlib
from qrlib.corrections import correction, smallsample
from qrlib.method import p_value

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

AGREE, DIFFER = 1e-5, 1e-3  # relative; the library's chi-square quantiles are good to 1e-6
TERMS = np.eye(4)  # Intercept, d, a, b
# The clusters, those treated, the quantile, the draws, and the weight of a cluster's shared error.
DESIGNS = {
    "few treated": (16, 4, 0.47, 59, 0.5),
    "few clusters": (8, 4, 0.37, 59, 0.7),
    "more draws than strata": (10, 5, 0.57, 219, 0.0),
}
HYPOTHESES = {
    "d = 0, a = 1, b = 0": (TERMS[1:], [0, 1, 0]),
    "d + b = 0.5, a - 2 * b = 1": (np.array([[0, 1, 0, 1], [0, 0, 1, -2]]), [0.5, 1]),
}


@cache
def design(name):
    """Unequal clusters and skewed errors. The treated clusters share no error, so their variance
    tends to be below the typical one. No two rows tie, so each program has one solution."""
    count, treated, tau, reps, shared = DESIGNS[name]
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(count), rng.integers(12, 30, count))
    d, (a, b) = (g < treated) * 1.0, rng.standard_normal((2, len(g)))
    b += rng.standard_normal(count)[g]
    y = a + shared * (1 - d) * rng.standard_normal(count)[g] + rng.gumbel(size=len(g))
    multipliers = rng.uniform(-(3**0.5), 3**0.5, (reps, count))
    return pd.DataFrame({"y": y, "one": 1.0, "d": d, "a": a, "b": b, "g": g}), tau, multipliers


def library(name):
    data, tau, multipliers = design(name)
    fit = qrlib.quantreg("y ~ d + a + b", data, quantile=tau, cluster="g")
    return fit.bootstrap(multipliers=multipliers, small_sample=True, n_jobs=1)


@cache
def drawn(name, left_out=0.5):
    data, tau, multipliers = design(name)
    arrays = (data[columns].to_numpy() for columns in ("y", ["one", "d", "a", "b"], "g"))
    return reference.draw(*arrays, tau, multipliers, Steps(left_out=left_out))


def gaps(name, steps):
    """How far the library is from the reference: in the terms' intervals, and in a joint test."""
    boot, own = library(name), drawn(name, steps.left_out)
    widths = [np.ptp(reference.interval(own, row, steps)) for row in TERMS]
    text, (rows, values) = next(iter(HYPOTHESES.items()))
    return (
        np.abs(np.ptp(boot.conf_int().to_numpy(), axis=1) / widths - 1).max(),
        abs(boot.test(text).statistic / reference.joint_test(own, rows, values, steps)[0] - 1),
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_each_terms_draws_and_interval(name):
    boot, own = library(name), drawn(name)
    assert not boot.diverged.any()
    deviations = np.hstack([reference.corrected(own, row[None], Steps()) for row in TERMS])
    assert_allclose(boot.draws[:, 0] - own.beta, deviations, rtol=AGREE, atol=1e-8)
    intervals = [reference.interval(own, row, Steps()) for row in TERMS]
    assert_allclose(boot.conf_int(), intervals, atol=AGREE)
    pvalues = p_value(np.abs(deviations), np.abs(own.beta))
    assert_allclose(boot.tidy()["p_value"], pvalues)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_combination(name):
    found = library(name).combination("d - 2 * b")[["conf_low", "conf_high"]]
    expected = reference.interval(drawn(name), TERMS[1] - 2 * TERMS[3], Steps())
    assert_allclose(found, [expected], atol=AGREE)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("text", HYPOTHESES)
def test_a_joint_test(name, text):
    boot = library(name)
    for alpha in (0.05, 0.1, 0.5):
        found = boot.test(text, alpha=alpha)
        expected = reference.joint_test(drawn(name), *HYPOTHESES[text], Steps(), alpha)
        assert_allclose([found.statistic, found.critical_value, found.pvalue], expected, AGREE)


@pytest.mark.parametrize(
    ("constant", "values"),
    [("BORROWED", [0, 3, 5]), ("FREEDOM", [1e12, 1, 3]), ("BLENDED", [0, 1, 4, 6])],
)
def test_a_changed_constant_is_noticed_and_means_what_the_docs_say(constant, values, monkeypatch):
    """The first value leaves the step out. One term has nothing to blend."""
    for value in values:
        monkeypatch.setattr(correction, constant, value)
        term, joint = gaps("few treated", Steps())
        assert joint > DIFFER and (term < AGREE if constant == "BLENDED" else term > DIFFER)
        assert max(gaps("few treated", Steps(**{constant.lower(): value}))) < AGREE


def test_the_fits_own_scores_are_noticed(monkeypatch):
    halfway = smallsample.halfway_scores

    def own_scores(estimates, *others):
        _, *rest = halfway(estimates, *others)
        return np.array([fit.dual - (1 - fit.tau) for fit in estimates]), *rest

    monkeypatch.setattr(smallsample, "halfway_scores", own_scores)
    assert min(gaps("few treated", Steps())) > DIFFER
    assert max(gaps("few treated", Steps(left_out=0))) < AGREE
