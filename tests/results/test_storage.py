"""Saving and loading bootstrap results."""

import json
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference_data import R_DATA, R, clustered

import qrlib
from qrlib.solver import memory

# Written by format version 1, and never rewritten: every later version must read it.
FIXTURE = Path(__file__).parents[1] / "reference" / "bootstrap-v1.qrlib"


@pytest.fixture(scope="module")
def fit():
    data = clustered(0).rename(columns={"x": "âge $"}).assign(f=lambda data: data.index % 3)
    return qrlib.quantreg("y ~ `âge $` + spread | f", data, quantile=[0.3, 0.7], cluster="g")


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(reps=39, rng=0, n_jobs=1)


@pytest.fixture
def path(boot, tmp_path):
    boot.save(tmp_path / "result")
    return tmp_path / "result"


def rewrite_header(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["header.json"] = json.dumps(json.loads(members["header.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("method", ["bootstrap", "residual_bootstrap"])
def test_everything_works_after_loading(fit, method, tmp_path):
    boot = getattr(fit, method)(reps=39, rng=0, n_jobs=1)
    boot.save(str(tmp_path / "a"))
    loaded = qrlib.load(str(tmp_path / "a"))
    assert np.array_equal(loaded.draws, boot.draws) and not loaded.draws.flags.writeable
    assert loaded.summary() == boot.summary()
    assert loaded.table().to_latex() == boot.table().to_latex()
    for weight in ("bootstrap", "analytic", "identity"):
        assert loaded.test("âge $ = 1", weight=weight) == boot.test("âge $ = 1", weight=weight)
        assert loaded.test_constant(None, weight=weight) == boot.test_constant(None, weight=weight)
        assert loaded.bands(weight=weight).equals(boot.bands(weight=weight))
    assert len(loaded.plot(bands=True).axes) == 2
    plt.close("all")
    loaded.save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_numpy_reads_the_file_without_pickle(boot, path):
    with np.load(path, allow_pickle=False) as archive:
        assert np.array_equal(archive["draws"], boot.draws)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(boot, path, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        boot.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_missing_folder_is_named(boot, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent does not exist"):
        boot.save(tmp_path / "absent" / "result")


def test_foreign_files(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "arrays.npz", draws=np.ones(3))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=f"{path.name} is not a saved qrlib result"):
            qrlib.load(path)


def test_truncated_and_damaged_files(path):
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (whole[:10], whole[:middle], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            qrlib.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 4}, "version 4, from a newer qrlib"), ({"reps": 7}, "does not match")],
)
def test_headers_that_do_not_fit(path, change, message):
    rewrite_header(path, **change)
    with pytest.raises(ValueError, match=message):
        qrlib.load(path)


def test_a_version_1_file_still_loads():
    """It holds y ~ x + z on R's reference data, so R's answers check its analytic weight."""
    boot = qrlib.load(FIXTURE)
    assert (boot.draws.shape, boot.nobs, boot.n_clusters) == ((99, 2, 3), len(R_DATA), 40)
    fit = qrlib.quantreg("y ~ x + z", R_DATA, quantile=[0.25, 0.6], cluster="g")
    np.testing.assert_allclose(boot.params, fit.params)
    errors = np.sqrt(np.diag(R["cases"][0]["cluster"])[[2, 4]])
    statistic = boot.test("x = 0", weight="analytic").statistic
    assert statistic == pytest.approx((fit.params.loc["x"] / errors).max())
    assert (boot.bands("x").conf_low > 0).all()
    assert "99 draws, Mammen multipliers, rng=0" in boot.summary()
    assert "Pseudo R2" not in boot.summary() + boot.table().to_csv()  # the file has none


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_version_2_file_opens_whole():
    """It is this fit's bootstrap(99, rng=0, small_sample=True)."""
    boot = qrlib.load(FIXTURE.with_name("bootstrap-v2.qrlib"))
    fit = qrlib.quantreg("y ~ x + C(g % 3) + I(g == 1)", R_DATA, quantile=[0.25, 0.6], cluster="g")
    np.testing.assert_allclose(boot.params, fit.params)
    np.testing.assert_allclose(boot.effective_clusters, fit.sandwich().effective_clusters)
    assert np.isinf(boot.bse[0.6]).tolist() == [False] * 4 + [True]
    assert "varies in only one cluster" in boot.warnings.iloc[-1, 0]
    assert boot.wald("C(g % 3)", quantile=0.6).df == 2
    assert "Small-sample" in boot.summary() and f"{fit.pseudo_r2[0.6]:.3f}" in boot.summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_version_3_file_opens_whole():
    """It is the same call as version 2's. The numbers are those that it gave when it was saved."""
    boot, older = (qrlib.load(FIXTURE.with_name(f"bootstrap-v{k}.qrlib")) for k in (3, 2))
    np.testing.assert_allclose(boot.params, older.params)
    assert np.isinf(boot.bse).equals(np.isinf(older.bse))
    test = boot.test("C(g % 3)")
    assert (test.statistic, test.critical_value) == pytest.approx((2.380159, 2.635391))
    assert boot.combination("x + Intercept").std_error.tolist() == pytest.approx(
        [0.39572965, 0.3848752]
    )
    assert not test.warnings


def test_a_file_too_large_to_unpack_is_refused_before_it_is(path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**27)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("support/axes.npy", bytes(2**26))
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ValueError, match=r"too large: unpacked, it would need about 0\.3 GB"):
        qrlib.load(path)


def test_an_array_that_claims_more_than_it_holds_takes_no_memory(path):
    rewrite_header(path, reps=10**13)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    claim = b"(10000000000000, 2, 2), }"
    members["draws.npy"] = members["draws.npy"].replace(b"(39, 2, 2), }".ljust(len(claim)), claim)
    assert claim in members["draws.npy"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=r"draws\.npy does not match"):
        qrlib.load(path)
