"""Keep the import paths of released modules working after the modules move."""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

# Within qrlib: a released folder, and the folders that hold its modules under their own names.
FOLDERS = {
    "api": ["results"],
    "core": ["solver", "comparisons", "corrections", "results"],
    "core.simplex": ["solver.simplex"],
    "results": ["questions", "display"],
    "results.doubts": ["results.diagnostics"],
    "study": ["study.engine", "study.experiments", "study.exhibits"],
}
# Any other released module, and the modules that hold its names.
MOVED = {
    "api.build": ["results.methods"],
    "core.draws": ["solver.draws", "comparisons.jackknife", "comparisons.residual"],
    "core.fences": ["solver.fences", "corrections.smallsample"],
    "core.multipliers": ["method", "solver.draws"],
    "core.statistics": [
        "method",
        "corrections.scales",
        "comparisons.jackknife",
        "comparisons.sandwich",
        "comparisons.stepdown",
        "results.describe",
    ],
    "diagnostics": ["results.diagnostics.model"],
    "display.levels": ["display.plots"],
    "display.plugin": ["results.inference"],
    "files.binary": ["files.labelled", "files.limits"],
    "storage": ["results.storage", "results.bootstrap"],
    "tables": ["display.tables", "display.layout"],
    "results.base": ["results.inference"],
    "results.build": ["results.methods", "results.describe"],
    "results.display": ["display.summary"],
    "results.doubts.assess": ["results.methods"],
    "results.doubts.doubt": ["messages"],
    "results.info": ["questions.model_info"],
    "results.intervals": ["results.answers"],
    "results.outcome": ["results.testresult"],
    "results.plots": ["display.plots", "display.curves"],
    "results.record": ["results.draw_record"],
    "study.experiment": ["study.engine.findings"],
    "study.explanations": ["study.exhibits.discrepancies"],
    "study.readings": ["study.experiments.discrepancies"],
    "study.report": ["study.exhibits.report", "study.demo"],
    "study.runner_chunks": ["study.engine.chunks"],
    "study.tails_exhibits": ["study.exhibits.tails"],
    "study.verdicts": ["study.exhibits.summaries"],
}
# Released names, as an old path still gives them.
RENAMED = {
    "bootstrap_covariance": "covariance",
    "leverage": "measure_leverage",
    "worth": "count_clusters",
    "Doubt": "Diagnostic",
    "Known": "ClusterCounts",
    "Support": "ClusterMoments",
    "Worth": "EffectiveClusters",
}


def _exists(module: str) -> bool:
    stem = Path(__file__).parent.joinpath(*module.split("."))
    return stem.with_suffix(".py").exists() or (stem / "__init__.py").exists()


def _homes(name: str) -> list[str]:
    package, _, module = name.partition(".")
    if package != "qrlib" or not module or _exists(module):
        return []
    folder, _, file = module.rpartition(".")
    found = [f"{new}.{file}" for new in FOLDERS.get(folder, []) if _exists(f"{new}.{file}")]
    return [f"qrlib.{home}" for home in MOVED.get(module) or FOLDERS.get(module, found)[:1]]


class _Importer:
    """Python's finder and loader for the old paths."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        is_folder = name.removeprefix("qrlib.") in FOLDERS
        return ModuleSpec(name, loader, is_package=is_folder) if _homes(name) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        own = vars(module)
        if "__path__" in own:
            own["__getattr__"] = partial(_attribute, module.__name__)
            return
        for home in reversed(_homes(module.__name__)):
            own |= {k: v for k, v in vars(importlib.import_module(home)).items() if k[:2] != "__"}
        own |= {old: own[new] for old, new in RENAMED.items() if new in own and old not in own}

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
    # First, or what is left of an old folder in a checkout would pass for a package.
    sys.meta_path.insert(0, _Importer())
    for package in ("qrlib", "qrlib.display", "qrlib.files", "qrlib.results"):
        vars(sys.modules[package])["__getattr__"] = partial(_attribute, package)
