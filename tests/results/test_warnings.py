"""Warnings name the cells that fail, stay silent on those that do not, and reach the tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from inference_data import clustered, panel, treated
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def voiced(formula, data, quantile=0.5, cluster="g", weights=None, **options):
    """The bootstrap, and everything that it and its fit warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = qrlib.quantreg(formula, data, quantile=quantile, cluster=cluster, weights=weights)
        boot = fit.bootstrap(199, rng=0, n_jobs=1, **options)
    return boot, " ".join(str(warning.message) for warning in caught)


def flagged(result):
    texts = result.warnings.stack()
    return set(texts.index[texts != ""])


@pytest.mark.parametrize(("on", "clusters"), [(2, 50), (10, 40), (20, 40)])
def test_effective_clusters_of_a_treatment_have_a_closed_form(on, clusters):
    off = clusters - on
    result = qrlib.quantreg("y ~ d", treated(0, on, clusters), cluster="g").sandwich()
    expected = [off, (1 / on + 1 / off) ** 2 / (1 / on**3 + 1 / off**3)]
    assert_allclose(result.effective_clusters[0.5], expected)
    assert "effective_clusters" in result.summary()


def test_weights_count_toward_the_effective_clusters():
    data = treated(0, 0, 40).assign(w=lambda data: 1.0 + data.g)
    result = qrlib.quantreg("y ~ 1", data, cluster="g", weights="w").sandwich()
    squares = np.arange(1, 41.0) ** 2
    assert_allclose(result.effective_clusters.iloc[0], squares.sum() ** 2 / (squares**2).sum())


def test_few_treated_clusters_name_the_term_the_quantile_the_cause_and_the_remedy():
    boot, text = voiced("y ~ d + z", treated(0, 4, 60), [0.4, 0.5])
    assert flagged(boot) == {("d", 0.4), ("d", 0.5)}
    assert "Too few clusters inform 'd' at quantile 0.4, 0.5" in text
    assert "effective number of clusters is 4.6" in text and "small_sample=True" in text
    assert voiced("y ~ d + z", treated(0, 4, 60), small_sample=True)[1] == ""
    assert "no noisier" in voiced("y ~ d + z", treated(0, 2, 60), small_sample=True)[1]


def test_a_dominant_cluster():
    data = treated(0, 0, 200, size=10).assign(g=lambda data: data.g.clip(lower=120))
    data["d"] = np.random.default_rng(1).normal(size=200)[data.g]
    assert ("d", 0.5) in flagged(voiced("y ~ d", data)[0])


@pytest.mark.parametrize("formula", ["y ~ d | pair", "y ~ d + C(pair)"])
def test_matched_pairs(formula):
    data = treated(0, 0, 100, size=10).assign(d=lambda f: f.g % 2, pair=lambda f: f.g // 2)
    assert "The fit hides 5" in voiced(formula, data)[0].warnings.loc["d", 0.5]


def test_a_tail_that_few_clusters_reach():
    data = clustered(0, 60, 10)
    data["y"] = data.x + np.random.default_rng(1).normal(size=60)[data.g] + 0.01 * data.noise
    boot, text = voiced("y ~ x", data, [0.05, 0.5])
    assert "Too few clusters reach beyond" in text
    assert {tau for _, tau in flagged(boot)} == {0.05}


def test_unit_effects_warn_in_the_tail_and_not_at_the_median():
    assert flagged(voiced("y ~ x | g", panel(0, 100, 10), [0.1, 0.5])[0]) == {("x", 0.1)}
    assert "too few rows below" in voiced("y ~ x | g", panel(0, 100, 10), 0.1, bounded=True)[1]
    assert voiced("y ~ x | g", panel(0, 100, 10), [0.1, 0.5], small_sample=True)[1] == ""


def test_a_short_panel_whose_effect_varies_is_biased_under_every_method():
    boot, text = voiced("y ~ x | g", panel(0, 300, 5, True), [0.1, 0.5], small_sample=True)
    assert flagged(boot) == {("x", 0.1)} and "biased toward the median" in text
    assert voiced("y ~ x | g", panel(0, 30, 100, True), 0.25, small_sample=True)[1] == ""


def test_state_and_year_effects_clustered_by_state_raise_nothing():
    data = panel(0, 50, 20).assign(d=lambda data: (data.g < 25) & (data.t >= 10))
    assert voiced("y ~ d | g + t", data, [0.25, 0.5, 0.75])[1] == ""


def test_a_hundred_similar_clusters_are_seldom_warned_of():
    texts = [voiced("y ~ x + noise", clustered(s, 100), [0.25, 0.5])[1] for s in range(30)]
    assert sum(map(bool, texts)) <= 3


def test_one_runaway_draw_is_named_under_the_error_that_it_sets():
    fit = qrlib.quantreg("y ~ x", clustered(0, 100), cluster="g")
    multipliers = np.random.default_rng(0).standard_normal((199, 100))
    multipliers[0] *= 1000
    with pytest.warns(UserWarning, match="A few draws ran away for .*'x'.*small_sample=True"):
        boot = fit.bootstrap(multipliers=multipliers, bounded=True)
    assert "Diverging draws" in repr(boot.table())


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("regressor", ["dummy", "normal"])
def test_an_outcome_tied_at_a_limit(side, regressor):
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=1000) if regressor == "dummy" else rng.normal(size=1000)
    data = pd.DataFrame({"d": d, "y": side * np.minimum(0.5 * d + rng.normal(size=1000), 1.55)})
    tail = 0.95 if side > 0 else 0.05
    boot, text = voiced("y ~ d", data, [0.5, tail], cluster=None)
    assert "tied" in text and "limit" in text and {tau for _, tau in flagged(boot)} == {tail}


def test_a_method_for_independent_rows_is_told_of_the_clusters():
    fit = qrlib.quantreg("y ~ d + z", treated(0, 25, 50), cluster="g")
    with pytest.warns(UserWarning, match="ignores the clusters"):
        assert flagged(fit.sandwich("powell")) == {("Intercept", 0.5), ("d", 0.5)}


def test_a_level_in_one_cluster_marks_its_own_term():
    data = treated(0, 0, 90).assign(kind=lambda data: np.where(data.g == 0, 2, data.g % 2))
    assert flagged(voiced("y ~ z + C(kind)", data)[0]) == {("C(kind)[T.2]", 0.5)}


def test_every_format_marks_the_cells_and_carries_the_note_also_after_saving(tmp_path):
    voiced("y ~ d + z", treated(0, 4, 60))[0].save(tmp_path / "boot")
    boot = qrlib.load(tmp_path / "boot")
    table, value = boot.table(), f"{boot.params.loc['d', 0.5]:.3f}"
    for text, mark in (
        (repr(table), "†1"),
        (table.to_csv(), "†1"),
        (table.to_html(), "&#8224;1"),
        (table.to_latex().replace("{}", ""), r"\dag1"),
    ):
        (line,) = (line for line in text.splitlines() if value in line)
        assert mark in line and text.count(mark) == 2 and f"{mark} Few clusters inform" in text
    assert "†" not in repr(boot.table(terms="z"))
    other = voiced("y ~ d + z", treated(0, 3, 60))[0]
    assert repr(qrlib.table([boot, other])).count("†1") == 3
