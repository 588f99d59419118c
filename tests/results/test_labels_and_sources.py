"""Labels decide over positions, an answer belongs to its own fit, and a call warns once."""

import json
import stat
import warnings
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrlib

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat(np.arange(20), 10) + 100, "t": np.tile(range(10), 20)})
    frame["x"], frame["z"], noise = rng.normal(size=(3, 200))
    return frame.assign(y=frame.x + frame.x**2 + noise, lone=(frame.g == 100) * 1.0)


@pytest.fixture(scope="module")
def fit(data):
    return qrlib.quantreg("y ~ x + z", data, quantile=[0.25, 0.5, 0.75], cluster="g")


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(99, rng=0)


def heard(call):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        call()
    plt.close("all")
    return [str(warning.message) for warning in found]


NAMED = pd.DataFrame(np.eye(2), ["first", "second"], ["x", "z"])


@pytest.mark.parametrize(
    "hypothesis",
    [
        (NAMED, pd.Series({"second": 0, "first": 1})),
        (NAMED, pd.Series({"second": 0, "first": 1}).to_frame()),
        (NAMED, lambda tau: pd.Series({"second": 0, "first": 1})),
        (NAMED, pd.Series([1, 0])),
        (NAMED.reset_index(drop=True), pd.Series([1, 0])[::-1]),
        (NAMED.reset_index(drop=True)[::-1], pd.Series([1, 0])),
        (np.eye(3)[1:], pd.Series({"z": 0, "x": 1})),
        ([pd.Series({"z": 0, "x": 1, "Intercept": 0}), pd.Series({"z": 1})], [1, 0]),
    ],
)
def test_a_hypothesis_goes_by_its_labels(boot, hypothesis):
    assert boot.test(hypothesis).statistic == pytest.approx(boot.test("x = 1, z = 0").statistic)


def test_other_labels_are_refused(boot):
    with pytest.raises(ValueError, match="r must have the labels 'first', 'second'"):
        boot.test((NAMED, pd.Series({"x": 1, "z": 0})))


def test_multipliers_go_by_their_clusters_labels(fit):
    w = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 20)), columns=fit.clusters)
    expected = fit.bootstrap(multipliers=w.to_numpy()).draws
    assert_allclose(fit.bootstrap(multipliers=w.iloc[:, ::-1]).draws, expected)
    with pytest.raises(ValueError, match="columns of multipliers must have the labels 100"):
        fit.bootstrap(multipliers=w.rename(columns={100: 0}))


@pytest.mark.parametrize("lost", ["y", "g"])
def test_subgroups_average_to_the_whole(data, lost):
    data = data.assign(**{lost: data[lost].mask(data.x > 0.5)})
    fit = qrlib.quantreg("y ~ x + I(x**2)", data, cluster="g")
    _, b1, b2 = fit.params[0.5]
    for part in (data, data[data.t < 3], data[data.t >= 3][::-1].reset_index(drop=True)):
        expected = b1 + 2 * b2 * part.dropna().x.mean()
        assert fit.marginal_effects("x", part).estimate[0] == pytest.approx(expected)


def test_a_debiased_interval_must_be_this_fits(data, tmp_path):
    def fitted(frame):
        return qrlib.quantreg("y ~ x | g", frame, cluster="g", time="t")

    fit = fitted(data)
    fit.bootstrap(19, rng=0, debias=True).save(tmp_path / "own")
    own = qrlib.load(tmp_path / "own")
    assert fit.marginal_effects("x", data, interval=own).estimate[0] == pytest.approx(
        own.params.iloc[0, 0]
    )
    for change in ({"y": 1000 * data.y}, {"x": -data.x}, {"x": 2 * data.x}):
        other = fitted(data.assign(**change)).bootstrap(19, rng=0, debias=True)
        with pytest.raises(ValueError, match="this fit's"):
            fit.marginal_effects("x", data, interval=other)


def test_a_confidence_level_given_as_alpha_is_warned_of(data, fit, boot):
    calls = [boot.conf_int, boot.tidy, boot.bands, boot.plot, boot.table, fit.sandwich().conf_int]
    calls += [
        lambda alpha: boot.test("x = 0", alpha=alpha),
        lambda alpha: boot.wald("x = 0", quantile=0.5, alpha=alpha),
        lambda alpha: boot.combination("x - z", alpha=alpha),
        lambda alpha: fit.rank_test("x", quantile=0.5, alpha=alpha),
        lambda alpha: fit.predict(data.head(), interval=boot, alpha=alpha),
        lambda alpha: fit.marginal_effects("x", data, interval=boot, alpha=alpha),
    ]
    for call in calls:
        for alpha, count in ((0.95, 1), (0.5, 0)):
            texts = heard(lambda call=call, alpha=alpha: call(alpha=alpha))
            assert sum("pass alpha=0.05." in text for text in texts) == count


def test_a_plot_with_bands_warns_once_and_draws_each_terms_own_band(boot):
    texts = heard(lambda: boot.plot(bands=True))
    assert sum(text.startswith("Too few clusters inform") for text in texts) == 1
    assert heard(lambda: boot.plot(bands=True)) == texts, "a second call says it again"
    lines = boot.plot(bands=True).axes[2].get_lines()
    (low,) = (line for line in lines if "band" in line.get_label())
    assert_allclose(low.get_ydata(), boot.bands("z").conf_low)
    plt.close("all")


def test_a_plot_of_some_terms_does_not_warn_of_others(data):
    boot = qrlib.quantreg("y ~ x + lone", data, cluster="g").bootstrap(99, rng=0, small_sample=True)
    assert any("'lone'" in text for text in heard(boot.plot))
    assert heard(lambda: boot.plot("x", bands=True)) == []


def test_borderline_is_said_only_of_the_one_rank():
    from qrlib.questions.options import check_agreement

    assert heard(lambda: check_agreement(np.array(1.0), np.array(True), 0.05, 999)) == []
    (text,) = heard(lambda: check_agreement(np.array(51 / 1001), np.array(True), 0.05, 1000))
    assert "with 1000 draws" in text and "reps=1019" in text


def rewritten(source, target, keep=lambda name: True, edit=lambda header: None):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        edit(header := json.loads(old.read("header.json")))
        for name in filter(keep, old.namelist()):
            new.writestr(name, json.dumps(header) if name == "header.json" else old.read(name))
    return target


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_that_lacks_anything_is_refused(version, tmp_path):
    whole = REFERENCE / f"bootstrap-v{version}.qrlib"
    with zipfile.ZipFile(whole) as archive:
        members, header = archive.namelist()[1:], json.loads(archive.read("header.json"))
    folders = [("correction/",), ("support/", "correction/")] * (version == 3)
    for lost in [*((name,) for name in members), *folders]:
        part = rewritten(whole, tmp_path / "part", lambda n, lost=lost: not n.startswith(lost))
        with pytest.raises(ValueError, match=f"part is .*it lacks '{lost[0]}"):
            qrlib.load(part)
    for section in ("model", "bootstrap"):
        edits = {key: lambda h, s=section, k=key: h[s].pop(k) for key in header[section]}
        for key, edit in (edits | {section: lambda h, s=section: h.update({s: None})}).items():
            with pytest.raises(ValueError, match=f"it lacks '{key}'"):
                qrlib.load(rewritten(whole, tmp_path / "part", edit=edit))


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_result_opens_after_it_is_saved_again(version, tmp_path):
    old = qrlib.load(REFERENCE / f"bootstrap-v{version}.qrlib")
    old.save(tmp_path / "again")
    assert qrlib.load(tmp_path / "again").tidy().equals(old.tidy())


def test_saving_over_a_private_file_keeps_it_private(boot, tmp_path):
    (path := tmp_path / "private").touch(0o600)
    boot.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
