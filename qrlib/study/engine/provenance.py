"""What a result was computed with: a fingerprint of the code, library versions and hardware."""

import ast
import functools
import hashlib
import platform
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

from qrlib.star import data_path

PACKAGE = Path(__file__).parents[2]
DATA = {"qrlib.star": "star.csv", "qrlib.study.experiments.real_data": "guns.csv"}  # by its reader
NUMERICAL_LIBRARIES = ["numpy", "scipy", "numba", "llvmlite", "pandas", "cvxpy", "highspy"]


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that can change a number."""
    libraries = {name: metadata.version(name) for name in NUMERICAL_LIBRARIES}
    return {"python": platform.python_version(), **libraries}


def hardware() -> dict[str, str | float]:
    """Describe this machine, without naming it."""
    import joblib
    import psutil

    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": models[0] if models else platform.processor(),
        "cores": joblib.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
    }


def fingerprint(modules: Iterable[str] = ()) -> str:
    """Hash the code behind the named, already imported modules' numbers; by default, the solver's.

    That is the modules, whatever they import from qrlib or their own package, also inside a
    function, and the data that they read. Comments, docstrings and layout do not count.
    """
    modules = list(modules)
    sources: dict[str, str] = {}
    for name in modules:
        sources |= _with_imports(_import_root(name), [name])
    # Code outside qrlib can reach the solver in ways that no import shows, as by a moved path.
    if {name.partition(".")[0] for name in modules} != {"qrlib"}:
        sources |= _with_imports(PACKAGE.parent, _core_modules())
    digest = hashlib.sha256(repr(sorted(sources.items())).encode())
    for module, name in DATA.items():
        if module in sources:
            digest.update(data_path(name).read_bytes())
    return digest.hexdigest()[:16]


def _core_modules() -> list[str]:
    files = (path.relative_to(PACKAGE.parent) for path in (PACKAGE / "solver").rglob("*.py"))
    return [".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in files]


def _import_root(name: str) -> Path:
    """The folder from which an imported module's top-level package was found."""
    file = getattr(sys.modules[name], "__file__", None)
    if name == "__main__" or file is None:
        raise ValueError(
            "Define the simulation and its designs in an importable module, not in a notebook or "
            "script: workers import them, and saved chunks are tied to their source."
        )
    path = Path(file)
    return path.parents[name.count(".") + (path.name == "__init__.py")]


def _with_imports(root: Path, names: Iterable[str]) -> dict[str, str]:
    """A hash of each module, and of all that they import from qrlib or their own package."""
    hashes: dict[str, str] = {}
    pending = list(names)
    while pending:
        name = pending.pop()
        path = _source(root, name)
        if path and name not in hashes:
            hashes[name], statements = _parse(path.read_bytes())
            parent = name.rpartition(".")[0]
            imported = _imports(root, statements, name if path.name == "__init__.py" else parent)
            family = ("qrlib", name.partition(".")[0])
            pending += [module for module in imported if module.partition(".")[0] in family]
            if "." in parent:  # Python runs a folder's __init__.py first
                pending.append(parent)
    return hashes


def _source(root: Path, name: str) -> Path | None:
    parts = name.split(".")
    stem = (PACKAGE.parent if parts[0] == "qrlib" else root).joinpath(*parts)
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


def _imports(root: Path, statements: list[ast.stmt], package: str) -> Iterator[str]:
    from importlib.util import resolve_name

    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                submodule = f"{module}.{alias.name}"
                yield submodule if _source(root, submodule) else module


@functools.cache
def _parse(source: bytes) -> tuple[str, list[ast.stmt]]:
    """A hash of a file's syntax tree without its docstrings, and its import statements."""
    tree = ast.parse(source)
    imports: list[ast.stmt] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            imports.append(node)
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                line
                for line in node.body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), imports
