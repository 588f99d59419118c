"""The parameter check, and the conditions under which nbval's comparison means something."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import papermill
import pytest
from papermill.translators import PythonTranslator

from qrlib.notebook import check_parameters

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
DEFAULTS = "reps = 99  # draws\nbounded: bool = False\noutput = None\ntaus = [0.5]\nname = str(1)"


def check(monkeypatch, **given):
    cells = ["", DEFAULTS, PythonTranslator.codify(given), "check_parameters()"]
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(user_ns={"In": cells}))
    return check_parameters()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rep": 5}, "Unknown parameter 'rep'. Did you mean 'reps'"),
        ({"reps": "1e3"}, "a number"),
        ({"bounded": "false"}, "True or False"),
        ({"output": "null"}, "None"),
        ({"taus": "[0.1]"}, "a list"),
    ],
)
def test_only_known_parameters_of_the_right_kind_pass(monkeypatch, given, message):
    check(monkeypatch, reps=5, bounded=True, output="out", taus=[0.1, 0.9], name="x")
    with pytest.raises(ValueError, match=re.escape(message)):
        check(monkeypatch, **given)


def test_a_mistyped_parameter_stops_papermill(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'output'"):
        papermill.execute_notebook(
            ROOT / "notebooks/star_sample.ipynb", tmp_path / "out.ipynb", {"outptu": "x"}
        )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_committed_so_that_nbval_compares_it(path):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert notebook.metadata.kernelspec.name == "python3"
    assert "parameters" in cells[0].metadata.get("tags", [])
    assert "check_parameters()" in cells[1].source
    assert all(cell.execution_count for cell in cells), "nbval skips the output of unrun cells"
    for cell in cells:
        assert not re.search(r"(?i)nbval[-_]", cell.source + str(cell.metadata))
    outputs = [output for cell in cells for output in cell.outputs]
    text = "".join(o.get("text", "") + o.get("data", {}).get("text/plain", "") for o in outputs)
    assert re.search(r"\d\.\d\d", text), "no numerical output"
    assert not re.search(r"ipykernel_\d|site-packages|/tmp/|/home/", text)


def test_a_wrong_number_fails_a_plain_pytest_run(tmp_path):
    right = (ROOT / "notebooks/star_sample.ipynb").read_text()
    (tmp_path / "wrong.ipynb").write_text(right.replace("0.319", "0.318"))
    shutil.copy(ROOT / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "wrong.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Cell outputs differ" in result.stdout and "0.318" in result.stdout
