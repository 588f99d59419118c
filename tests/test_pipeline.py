"""dvc.yaml and params.yaml against the notebooks that they run."""

import ast
import importlib.util
import re
from pathlib import Path

import papermill
import pytest
import yaml

from qrlib.study.engine import provenance

ROOT = Path(__file__).parents[1]
DEFINED = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
SETTINGS = yaml.safe_load((ROOT / "params.yaml").read_text())
EXPERIMENTS = DEFINED["simulate"]["foreach"]


def filled(definition, **values):
    text = yaml.safe_dump(definition)
    return yaml.safe_load(
        re.sub(r"\$\{(\w+)\[?(\d?)\]?\}", lambda m: values.get(m[1] + m[2], m[0]), text)
    )


STAGES = {
    f"simulate@{key}": filled(
        DEFINED["simulate"]["do"], key=key, **{f"item{k}": v for k, v in enumerate(item)}
    )
    for key, item in EXPERIMENTS.items()
} | {name: filled(stage, name=name) for name, stage in DEFINED.items() if name != "simulate"}


@pytest.fixture(scope="module")
def stage():
    spec = importlib.util.spec_from_file_location("stage", ROOT / "pipeline/stage.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def listed(name):
    return {Path(dep) for dep in STAGES[name]["deps"] if not dep.startswith("results/")}


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_its_notebook_and_on_what_exists(name):
    assert Path(f"notebooks/{name.partition('@')[0]}.ipynb") in listed(name)
    assert [dep for dep in listed(name) if not (ROOT / dep).exists()] == []


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_simulation_depends_on_the_code_that_it_uses_and_on_no_exhibit(name):
    deps = listed(f"simulate@{name}")
    modules = provenance._with_imports(ROOT, [f"qrlib.study.experiments.{name}"])
    used = [provenance._source(ROOT, module).relative_to(ROOT) for module in modules]
    used = [file for file in used if len(ast.parse((ROOT / file).read_bytes()).body) > 1]  # code
    neutral = Path("qrlib/messages.py"), Path("qrlib/turns.py")  # they change no number
    assert [file for file in used if file not in neutral and not deps & {file, *file.parents}] == []
    for other in ("study/exhibits/figures.py", "display/plots.py", "design/build.py", "fit.py"):
        assert not deps & {Path("qrlib", other), *Path("qrlib", other).parents}
    assert f"results/${{scale}}/rates/{name}" in STAGES.get(name, STAGES["report"])["deps"]


@pytest.mark.parametrize("scale", ["quick", "paper"])
@pytest.mark.parametrize("name", STAGES)
def test_a_stage_tracks_the_parameters_that_its_notebook_gets(stage, name, scale):
    notebook, _, experiment = name.partition("@")
    taken = set(papermill.inspect_notebook(str(ROOT / f"notebooks/{notebook}.ipynb")))
    given = stage.parameters(SETTINGS, scale, notebook, taken, experiment or None)
    if "results" in taken:
        assert set(given) <= {"results", "output", "scale"}, "an exhibit would simulate"
    else:
        assert set(given) == taken, "the notebook lacks a parameter, or keeps a demo default"
    tracked = {"scale": scale}
    for key in STAGES[name].get("params", []):
        value = SETTINGS
        for part in key.replace("${scale}", scale).split("."):
            value = value[part]
        tracked |= value if isinstance(value, dict) else {key: value}
    given |= given.pop("options", {})
    assert given.pop("experiment", "") == experiment
    assert tracked == {key: value for key, value in given.items() if key not in stage.PLACEMENT}


def test_each_scale_writes_only_into_its_own_folder():
    paper = ROOT / "pipeline/paper"
    assert not (paper / "dvc.yaml").is_symlink()
    assert (paper / "dvc.yaml").read_text() == (ROOT / "dvc.yaml").read_text(), "copy it again"
    assert yaml.safe_load((paper / "params.yaml").read_text())["scale"] == "paper"
    assert SETTINGS["scale"] == "quick"
    for definition in STAGES.values():
        for entry in definition["outs"] + definition.get("metrics", []):
            assert next(iter(entry)).startswith("results/${scale}/")


def test_the_released_stage_names_remain():
    released = "star_sample star_analysis pointwise process placebo discrepancies tails report"
    assert set(released.split()) <= set(STAGES)


def test_the_guide_names_every_notebook():
    guide = (ROOT / "notebooks/README.md").read_text()
    assert [p.name for p in ROOT.glob("notebooks/*.ipynb") if f"({p.name})" not in guide] == []


def test_the_record_tells_of_resumed_work_and_names_no_place(stage):
    given = {"sims": 5, "store": "/data/chunks", "scheduler": "tcp://127.0.0.1:1"}
    fresh, resumed = ({"reused_simulations": count} for count in (0, 3))
    assert not stage.record(given, 1.0, [fresh])["resumed"]
    facts = stage.record(given, 1.0, [fresh, resumed])
    assert facts["resumed"] and facts["on_dask"] and facts["parameters"] == {"sims": 5}
