"""The own-data notebook, run from a copy in a user's folder."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference_data import treated
from numpy.testing import assert_allclose

import qrlib
from qrlib import analysis

NOTEBOOK = Path(__file__).parents[1] / "notebooks" / "analyze.ipynb"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300))
    firms = [f"{i % 20:0{1 + 2 * (i % 40 < 20)}d}" for i in range(300)]  # both 007 and 7
    return pd.DataFrame({"net pay": x + noise, "=x": x, "firm": firms, "w": 1 + (x > 0)})


def papermill(folder, **parameters):
    shutil.copy(NOTEBOOK, folder)
    command = [sys.executable, "-m", "papermill", "analyze.ipynb", "done.ipynb"]
    for name, value in parameters.items():
        command += ["-p", name, value]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_one_command_goes_from_a_file_to_the_tables(tmp_path, data):
    data.to_csv(tmp_path / "pay.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    model = {"formula": "`net pay` ~ `=x`", "cluster": "firm", "weights": "w"}
    run = papermill(
        tmp_path, file="pay.csv", quantiles="0.25,0.5", draws="99", seed="3", output="out", **model
    )
    assert run.returncode == 0, run.stderr
    shown = (tmp_path / "done.ipynb").read_text()
    assert shown.count('class=\\"dataframe') == shown.count("dataframe tex2jax_ignore") > 0
    boot = qrlib.quantreg(data=data, quantile=[0.25, 0.5], **model).bootstrap(99, rng=3, n_jobs=1)
    written = pd.read_csv(tmp_path / "out" / "estimates.csv")
    assert_allclose(written.drop(columns="term"), boot.tidy().drop(columns="term"))
    assert list(written.term[:2]) == ["Intercept", "'=x"]
    assert "40 (firm)" in (tmp_path / "out" / "summary.txt").read_text()
    assert pd.read_csv(tmp_path / "out" / "tests.csv").p_value[0] == 0.01
    assert (tmp_path / "out" / "table.tex").read_text() == boot.table().to_latex()


def test_labels_stars_and_warnings_reach_the_files(tmp_path):
    own = {"y": "Pay", "d": "Treated", "z": "Replaced", "other": "Not in the model"}
    data = treated(0, 2, 30).assign(other=1)
    data.to_stata(tmp_path / "few.dta", write_index=False, variable_labels=own)
    model = {"formula": "y ~ d + z", "cluster": "g", "quantiles": "0.4,0.5", "draws": "99"}
    model |= {"labels": "{'z': 'Size'}", "stars": "0.05,0.02"}
    run = papermill(tmp_path, file="few.dta", small_sample="True", output="out", **model)
    assert run.returncode == 0, run.stderr
    for name in ("estimates", "tests", "bands"):
        written = pd.read_csv(tmp_path / "out" / f"{name}.csv")
        assert (written.warning.notna() == (written.term == "d")).all()
        assert (written.warning.dropna().str.count("effective number of clusters") == 1).all()
    for name in ("table.tex", "table.html", "table.csv", "summary.txt"):
        text = (tmp_path / "out" / name).read_text(encoding="utf-8")
        said = "effective number of clusters" if name == "summary.txt" else "Few clusters inform"
        assert "Small-sample" in text and said in text
    table = (tmp_path / "out" / "table.csv").read_text(encoding="utf-8")
    assert all(text in table for text in ("\nTreated,", "\nSize,", "Pay.", "** p ≤ 0.02."))
    assert (tmp_path / "out" / "table.docx").exists() == bool(find_spec("maketables"))


def test_mistyped_parameter_is_an_error(tmp_path):
    run = papermill(tmp_path, clutser="school")
    assert run.returncode != 0
    assert "Did you mean 'cluster'" in run.stderr


@pytest.mark.parametrize("given", ["0.1,0.5", "[0.1, 0.5]", "0.1 .5", ["1e-1", 0.5], (0.1, 0.5)])
def test_quantiles_however_papermill_passes_them(given):
    assert analysis.as_quantiles(given) == [0.1, 0.5]


def test_one_or_two_cluster_columns():
    for given in ("a,b", "[a, b]", "['a', 'b']", ["a", "b"]):
        assert analysis.as_clusters(given, ["a", "b"]) == ["a", "b"]
    assert [analysis.as_clusters(v, ["a,b"]) for v in ("a,b", 2020, "")] == ["a,b", "2020", None]


def test_term_without_variance_costs_only_its_own_tests(data):
    data = data.assign(y=data["net pay"].clip(lower=0.5), x=data["=x"])
    fit = qrlib.quantreg("y ~ x", data, quantile=[0.1, 0.9], cluster="firm")
    with pytest.warns(UserWarning) as caught:
        tests = analysis.process_tests(fit.bootstrap(99, rng=0, n_jobs=1), ["x"], 0.05)
    assert list(tests.hypothesis) == ["same at every quantile"]
    assert "zero at every quantile is left out" in " ".join(str(w.message) for w in caught)
