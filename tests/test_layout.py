"""Imports point only backwards, every file is introduced, and released names still import."""

import ast
import graphlib
import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from qrlib.moved import MOVED

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "qrlib").rglob("[!.]*.py"))
}
# A module may import its own layer and those before it.
LAYERS = [
    ["method"],
    ["messages", "turns", "moved", "notebook", "star"],
    ["solver"],
    ["comparisons"],
    ["corrections"],
    ["design"],
    ["questions"],
    ["display"],
    ["results"],
    ["fit"],
    ["files"],
    ["analysis"],
    ["study.engine"],
    ["study.experiments"],
    ["study.exhibits"],
    ["study"],
]
PATHS = (ROOT / "tests/reference/released-modules.txt").read_text().split()
# What the notebooks of version 0.1 import, and the attributes of modules that they use.
RELEASED = """
qrlib: quantreg load load_star read_table analysis
qrlib.analysis: as_name as_quantiles as_read_options as_terms
qrlib.analysis: print_warnings process_tests term_bands write_csv
qrlib.notebook: check_parameters
qrlib.study.crosscheck: against_r
qrlib.study.exhibits: Folder paper_table plain_table
qrlib.study.experiment: Settings
qrlib.study.explanations: reading_table side_findings unexplained
qrlib.study.figures: figure1 figure2 scorecard_figure
qrlib.study.placebo: candidates regular_classes study
qrlib.study.pointwise: study
qrlib.study.process: study
qrlib.study.readings: study
qrlib.study.report: demo_results read_results star_exhibits write_scorecard
qrlib.study.scorecard: compare scorecard
qrlib.study.star_claims: check_claims
qrlib.study.star_figures: compare_intervals plot_coefficients plot_intervals plot_scores
qrlib.study.star_sample: class_type intraclass_correlation step_counts
qrlib.study.tails: star_small study
qrlib.study.tails_exhibits: divergence_table error_table findings rejection_table star_figure
qrlib.study.tails_exhibits: star_table tails_figure
qrlib.study.verdicts: agreement group_table placebo_findings pointwise_findings process_findings
qrlib.study.verdicts: r_findings r_table
"""


def imported(name):
    """The modules of qrlib that one imports, at any depth of its code."""
    package = name if FILES[name].name == "__init__.py" else name.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(FILES[name].read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found |= {m if (m := f"{module}.{a.name}") in FILES else module for a in node.names}
    return {module for module in found if module.partition(".")[0] == "qrlib"}


def layer(name):
    if name == "qrlib":
        return LAYERS.index(["analysis"])
    return next(
        place
        for place, parts in enumerate(LAYERS)
        if any(f"{name}.".startswith(f"qrlib.{part}.") for part in parts)
    )


def test_imports_point_only_backwards():
    pairs = [(name, other) for name in FILES for other in imported(name)]
    assert [pair for pair in pairs if pair[1] not in FILES] == [], "an old path"
    assert [(name, other) for name, other in pairs if layer(other) > layer(name)] == []


def test_there_is_no_circle_of_imports():
    order = graphlib.TopologicalSorter({name: imported(name) for name in FILES}).static_order()
    assert set(order) == set(FILES)


def reached(*names):
    found, pending = set(), list(names)
    while pending:
        new = imported(pending.pop()) - found
        found, pending = found | new, [*pending, *new]
    return found


def libraries(name):
    """The top-level packages that a module imports."""
    nodes = list(ast.walk(ast.parse(FILES[name].read_bytes())))
    names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
    names += [node.module or "." for node in nodes if isinstance(node, ast.ImportFrom)]
    return {name.partition(".")[0] for name in names}


def test_the_method_is_short_and_stands_alone():
    assert len(FILES["qrlib.method"].read_text().splitlines()) <= 400
    assert libraries("qrlib.method") - sys.stdlib_module_names == {"numpy", "scipy", "cvxpy"}


def test_there_is_one_cvxpy_formulation():
    assert [name for name in FILES if "cvxpy" in libraries(name)] == ["qrlib.method"]


def test_the_papers_experiments_use_the_method_and_no_correction():
    for name in ("pointwise", "process", "placebo", "solvers", "discrepancies", "tails"):
        layers = {module.split(".")[1] for module in reached(f"qrlib.study.experiments.{name}")}
        assert "method" in layers
        assert layers <= {"method", "solver", "comparisons", "star", "study", "turns"}, name


def test_the_mathematics_knows_no_labels():
    for name in FILES:
        if name.startswith(("qrlib.solver", "qrlib.comparisons", "qrlib.corrections")):
            assert not libraries(name) & {"pandas", "matplotlib", "formulaic"}, name


def test_only_the_front_door_imports_the_readers():
    users = {n for n in FILES if any(m.startswith("qrlib.files") for m in imported(n))}
    assert {n for n in users if not n.startswith("qrlib.files")} == {"qrlib", "qrlib.analysis"}


def test_the_library_warns_in_one_way():
    library = {n: p.read_text("utf-8") for n, p in FILES.items() if "study" not in n}
    assert [n for n, text in library.items() if "warnings.warn(" in text] == ["qrlib.messages"]


def test_one_class_is_called_table():
    assert [n for n, p in FILES.items() if re.search(r"\nclass Table\b", p.read_text("utf-8"))] == [
        "qrlib.display.tables"
    ]


def test_simulations_draw_nothing():
    for name, path in FILES.items():
        if name.startswith(("qrlib.study.engine", "qrlib.study.experiments")):
            assert not re.search(
                r"import.*(matplotlib|IPython)|(matplotlib|IPython).*import",
                path.read_text("utf-8"),
            ), name


@pytest.mark.parametrize("folder", [n for n, p in FILES.items() if p.name == "__init__.py"])
def test_a_folder_introduces_each_of_its_files(folder):
    words = re.findall(r"\w+", ast.get_docstring(ast.parse(FILES[folder].read_bytes())))
    members = [name.rpartition(".")[2] for name in FILES if name.rpartition(".")[0] == folder]
    assert [name for name in members if name not in words] == []


def test_what_released_notebooks_use_is_still_there():
    for line in RELEASED.strip().splitlines():
        module, names = line.split(": ")
        package = __import__(module, fromlist=names.split())
        assert [name for name in names.split() if not hasattr(package, name)] == [], module


def test_every_released_module_imports():
    assert len(PATHS) > 200
    for name in PATHS:
        module = importlib.import_module(name)
        assert hasattr(module, "__path__") or [n for n in vars(module) if n[0] != "_"], name


def test_an_old_path_gives_renamed_and_scattered_names():
    from qrlib.core.draws import jackknife_draws
    from qrlib.core.simplex.batches import Batch
    from qrlib.core.statistics import bootstrap_covariance

    assert bootstrap_covariance is sys.modules["qrlib.method"].covariance
    assert jackknife_draws.__module__ == "qrlib.comparisons.jackknife"
    assert Batch is sys.modules["qrlib.solver.simplex.batches"].Batch


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_has_the_very_objects_of_its_home(old):
    assert f"qrlib.{old}" not in FILES
    module, home = (importlib.import_module(f"qrlib.{name}") for name in (old, MOVED[old][0]))
    names = [name for name in vars(home) if not name.startswith("__")]
    assert names and all(getattr(module, name) is getattr(home, name) for name in names)


def test_an_old_path_runs_as_a_script_and_an_unknown_one_fails(monkeypatch):
    run_module, ran = runpy.run_module, []
    monkeypatch.setattr(runpy, "run_module", lambda name, run_name: ran.append((name, run_name)))
    monkeypatch.delitem(sys.modules, "qrlib.study.crosscheck", raising=False)
    run_module("qrlib.study.crosscheck")
    assert ran == [("qrlib.study.experiments.crosscheck", "__main__")]
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("qrlib.study.absent")


def test_released_modules_are_attributes_after_importing_qrlib_alone():
    old = [
        name
        for name in PATHS
        if not name.startswith(("qrlib.study", "qrlib.analysis", "qrlib.notebook"))
    ]
    script = f"import qrlib; {', '.join(old)}; assert qrlib.storage.load is qrlib.load"
    script += "; assert not hasattr(qrlib, 'absent')"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
