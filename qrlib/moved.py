"""Keep the import paths of released modules working after the modules move."""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

# Within qrlib: a released module, and the modules that hold its names.
MOVED = {
    "diagnostics": ["results.diagnostics.model"],
    "files.binary": ["files.labelled", "files.limits"],
    "storage": ["results.storage", "results.bootstrap"],
    "tables": ["display.tables", "display.layout"],
    "results.base": ["results.inference"],
    "results.bootstrap": ["results.bootstrap"],
    "results.build": ["results.build", "results.describe"],
    "results.display": ["display.summary"],
    "results.inference": ["results.inference"],
    "results.intervals": ["results.answers"],
    "results.layout": ["display.layout"],
    "results.plots": ["display.plots", "display.curves"],
    "results.prediction": ["results.prediction"],
    "results.sandwich": ["results.sandwich"],
    "results.tables": ["display.tables"],
    "results.testresult": ["results.testresult"],
    "results.info": ["questions.model_info"],
    "results.outcome": ["results.testresult"],
    "results.record": ["results.draw_record"],
    "study.experiment": ["study.engine.findings"],
    "study.provenance": ["study.engine.provenance"],
    "study.runner": ["study.engine.runner"],
    "study.runner_chunks": ["study.engine.chunks"],
    "study.crosscheck": ["study.experiments.crosscheck"],
    "study.dgp": ["study.experiments.dgp"],
    "study.methods": ["study.experiments.methods"],
    "study.placebo": ["study.experiments.placebo"],
    "study.pointwise": ["study.experiments.pointwise"],
    "study.process": ["study.experiments.process"],
    "study.readings": ["study.experiments.discrepancies"],
    "study.tails": ["study.experiments.tails"],
    "study.explanations": ["study.exhibits.discrepancies"],
    "study.figures": ["study.exhibits.figures"],
    "study.report": ["study.exhibits.report", "study.demo"],
    "study.scorecard": ["study.exhibits.scorecard"],
    "study.star_claims": ["study.exhibits.star_claims"],
    "study.star_figures": ["study.exhibits.star_figures"],
    "study.star_sample": ["study.exhibits.star_sample"],
    "study.tails_exhibits": ["study.exhibits.tails"],
    "study.verdicts": ["study.exhibits.summaries"],
}


def _homes(name: str) -> list[str]:
    package, _, module = name.partition(".")
    return [f"qrlib.{home}" for home in MOVED.get(module, [])] if package == "qrlib" else []


class _Importer:
    """Python's finder and loader for the old paths. It is asked only when no file has the name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _homes(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(_homes(module.__name__)):
            names = vars(importlib.import_module(home))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})

    def get_code(self, name: str) -> CodeType:
        """What ``python -m`` runs."""
        source = f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__')"
        return compile(source, name, "exec")


def _attribute(package: str, name: str) -> ModuleType:
    if not _homes(f"{package}.{name}"):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def install() -> None:
    """Make the old paths import, and be attributes where `import qrlib` alone made them so."""
    sys.meta_path.append(_Importer())
    for package in ("qrlib", "qrlib.files", "qrlib.results"):
        vars(sys.modules[package])["__getattr__"] = partial(_attribute, package)
