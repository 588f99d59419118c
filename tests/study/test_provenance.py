import importlib
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from qrlib.study.engine import provenance
from qrlib.study.experiments import discrepancies, placebo, pointwise, process, tails

FILES = {
    "qrlib/__init__.py": "from qrlib.fit import quantreg",
    "qrlib/fit.py": "SIZE = 1",
    "qrlib/star.py": "SIZE = 1",
    "qrlib/solver/__init__.py": "",
    "qrlib/solver/other.py": "SIZE = 1",
    "qrlib/solver/inner/__init__.py": "SIZE = 1",
    "qrlib/solver/inner/solve.py": 'def solve():\n    """Solve."""\n    return 1  # one\n',
    "qrlib/study/figures.py": "SIZE = 1",
    "qrlib/study/dgp.py": "SIZE = 1",
    "mystudy/__init__.py": "",
    "mystudy/helper.py": "import qrlib.star\nSIZE = 1",
    "mystudy/unused.py": "SIZE = 1",
    "mystudy/sim.py": "def f():\n    from . import helper\n    from qrlib.study.dgp import SIZE",
    "star.csv": "1",
}


@pytest.fixture
def changes(tmp_path, monkeypatch):
    """Tell whether an edit to a miniature project changes its simulation's fingerprint."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(provenance, "PACKAGE", tmp_path / "qrlib")
    monkeypatch.setattr(provenance, "data_path", tmp_path.joinpath)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("mystudy.sim")

    def edit(name, old, new, module="mystudy.sim"):
        before = provenance.fingerprint([module])
        assert old in FILES[name]
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        return provenance.fingerprint([module]) != before

    yield edit
    del sys.modules["mystudy"], sys.modules["mystudy.sim"]


@pytest.mark.parametrize(
    "name",
    ["qrlib/solver/inner/solve.py", "qrlib/study/dgp.py", "mystudy/helper.py", "star.csv"],
)
def test_code_and_data_behind_the_numbers_count(changes, name):
    assert changes(name, "1", "2")


@pytest.mark.parametrize("name", ["qrlib/fit.py", "qrlib/study/figures.py", "mystudy/unused.py"])
def test_code_that_the_simulation_does_not_import_does_not(changes, name):
    assert not changes(name, "1", "2")


@pytest.mark.parametrize(
    ("old", "new"), [("Solve.", "Find."), ("# one", ""), ("return 1", "\n    return (1)")]
)
def test_docstrings_comments_and_layout_do_not(changes, old, new):
    assert not changes("qrlib/solver/inner/solve.py", old, new)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("solver/inner/solve.py", True),
        ("solver/inner/__init__.py", True),
        ("solver/other.py", False),
    ],
)
def test_qrlibs_own_simulations_count_only_the_solver_files_that_they_import(
    changes, tmp_path, monkeypatch, name, counts
):
    own = tmp_path / "qrlib/study/own.py"
    own.write_text("def f():\n    from qrlib.solver.inner import solve")
    monkeypatch.setitem(sys.modules, "qrlib.study.own", SimpleNamespace(__file__=own))
    assert changes(f"qrlib/{name}", "1", "2", "qrlib.study.own") == counts


@pytest.mark.parametrize(
    ("simulate", "design"),
    [
        (pointwise.simulate, pointwise.Design(10, 0.5, 15, 20)),
        (process.simulate, process.Design(10, 0.5, 15, 20)),
        (tails.simulate, tails.Design("schools", 20)),
        (discrepancies.simulate_sixteen, placebo.Design(20)),
    ],
)
def test_every_file_that_a_simulation_runs_is_in_its_fingerprint(simulate, design):
    root, ran = provenance.PACKAGE.parent, set()
    sys.setprofile(lambda frame, *_: ran.add(frame.f_code.co_filename))
    try:
        simulate(design, np.random.default_rng(0))
    finally:
        sys.setprofile(None)
    ours = {Path(file) for file in ran if Path(file).is_relative_to(provenance.PACKAGE)}
    ours.discard(provenance.PACKAGE / "moved.py")  # Python asks it about any failed import
    counted = provenance._with_imports(root, [simulate.__module__])
    assert len(ours) > 10 and ours <= {provenance._source(root, name) for name in counted}


def test_the_folder_does_not(tmp_path, monkeypatch):
    before = provenance.fingerprint()
    shutil.copytree(provenance.PACKAGE, tmp_path / "qrlib", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(provenance, "PACKAGE", tmp_path / "qrlib")
    assert provenance.fingerprint() == before


def test_a_notebooks_own_function_is_refused():
    with pytest.raises(ValueError, match="importable module"):
        provenance.fingerprint(["__main__"])
