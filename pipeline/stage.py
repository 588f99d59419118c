"""Run one stage of dvc.yaml, from the top folder.

    python pipeline/stage.py SCALE NOTEBOOK
    python pipeline/stage.py SCALE simulate EXPERIMENT

papermill runs the notebook with its parameters from params.yaml, and results/SCALE/runs/ gets a
record of how. The executed notebook, in results/SCALE/notebooks/, is a log: no stage reads it.

Imports are most of a short stage's time. So the kernel starts first and imports qrlib, while this
process imports papermill and qrlib inside the functions that need them.
"""

# ruff: noqa: E402

import contextlib
import gc
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# jsonschema would spend two seconds of each stage on a grammar that notebooks do not need.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

import yaml
from jupyter_client.manager import KernelManager

PLACEMENT = {"output", "results", "store", "n_jobs", "scheduler"}  # these change no number
PAGE = Path(__file__).with_name("report.html")
KERNEL_OPTIONS = [
    "--HistoryManager.hist_file=:memory:",
    # Frozen objects are not searched for garbage, which also makes the exit quicker.
    "--IPKernelApp.exec_lines=import gc, qrlib; gc.freeze(); del gc, qrlib",
]


def parameters(
    settings: dict[str, Any], scale: str, name: str, taken: set[str], experiment: str | None = None
) -> dict[str, Any]:
    """The shared settings that the notebook takes, and all of its own, known to it or not."""
    shared = {
        "scale": scale,
        "output": f"results/{scale}/rates/{experiment}"
        if experiment
        else f"results/{scale}/{name}",
    }
    own = {}
    if "results" in taken:  # it presents saved rates, and would simulate if given a size or seed
        shared["results"] = f"results/{scale}"
    else:
        shared["store"] = f".chunks/{scale}"
        shared |= {key: settings[key] for key in ("seed", "solver", "n_jobs", "scheduler")}
        own = settings.get(experiment or name, {}) | settings[scale].get(experiment or name, {})
    if experiment:
        sizes = {key: own.pop(key) for key in ("sims", "reps")}
        own = {"experiment": experiment, **sizes, "options": own}
    return {key: value for key, value in shared.items() if key in taken} | own


def read_ledger(scale: str) -> list[str]:
    from qrlib.study.engine.runner import LEDGER

    ledger = Path(".chunks", scale, LEDGER)
    return ledger.read_text().splitlines() if ledger.exists() else []


def record(given: dict[str, Any], seconds: float, runs: list[dict[str, Any]]) -> dict[str, Any]:
    """What a stage ran with. ``seconds`` covers only the simulations that it did not reuse."""
    from qrlib.study.engine import provenance

    return {
        "parameters": {key: value for key, value in given.items() if key not in PLACEMENT},
        "seconds": round(seconds, 1),
        "resumed": any(run["reused_simulations"] for run in runs),
        "simulations": runs,
        "n_jobs": given.get("n_jobs"),
        "on_dask": given.get("scheduler") is not None,
        "core_fingerprint": provenance.fingerprint(),
        "versions": provenance.versions(),
        "hardware": provenance.hardware(),
    }


def write_page(notebook: Any, path: Path) -> None:
    """Write a notebook's prose and output as one HTML file that loads nothing else."""
    from nbconvert import HTMLExporter

    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=True,
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        anchor_link_text=" ",
    )
    body, _ = exporter.from_notebook_node(notebook)
    path.write_text(
        PAGE.read_text(encoding="utf-8").replace("<!-- body -->", body), encoding="utf-8"
    )


@contextlib.contextmanager
def new_kernel() -> Iterator[KernelManager]:
    """A kernel that opens no port, and that is asked to stop, not interrupted.

    Jupyter's own shutdown sends an interrupt first, which a kernel may report as an error.
    """
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        kernel = KernelManager(client_class="jupyter_client.AsyncKernelClient", **sockets)
        try:
            kernel.start_kernel(extra_arguments=KERNEL_OPTIONS)
            yield kernel
        except KeyboardInterrupt:
            kernel.interrupt_kernel()  # so that it ends its workers
            raise
        finally:
            if kernel.has_kernel:
                kernel.request_shutdown()
                kernel.finish_shutdown()
                kernel.cleanup_resources()


def run_stage(kernel: KernelManager, scale: str, notebook: str, experiment: str | None) -> None:
    import papermill

    from qrlib.solver.estimate import compile_solver

    source, results = f"notebooks/{notebook}.ipynb", Path("results", scale)
    name = f"{notebook}_{experiment}" if experiment else notebook
    settings = yaml.safe_load(Path("params.yaml").read_text(encoding="utf-8"))
    taken = set(papermill.inspect_notebook(source))
    given = parameters(settings, scale, notebook, taken, experiment)
    for folder in ("notebooks", "runs"):
        (results / folder).mkdir(parents=True, exist_ok=True)

    if "n_jobs" in given:  # it solves: compile once, and not in each worker
        compile_solver()
    earlier, start = len(read_ledger(scale)), time.perf_counter()
    executed = papermill.execute_notebook(
        source,
        results / "notebooks" / f"{name}.ipynb",
        given,
        progress_bar=False,
        request_save_on_cell_execute=False,
        stderr_file=sys.stderr,
        km=kernel,
    )
    if name == "report":
        write_page(executed, results / "report.html")
    runs = [json.loads(line) for line in read_ledger(scale)[earlier:]]
    facts = record(given, time.perf_counter() - start, runs)
    (results / "runs" / f"{name}.json").write_text(json.dumps(facts, indent=2) + "\n")
    resumed = ", reusing saved chunks" if facts["resumed"] else ""
    print(f"{name} at the {scale} scale took {facts['seconds']:.0f} s{resumed}.")


def main(scale: str, notebook: str, experiment: str | None = None) -> None:
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's kernel, not the user's
    os.environ["SOURCE_DATE_EPOCH"] = "0"  # no time stamp in PDF figures
    with new_kernel() as kernel:
        run_stage(kernel, scale, notebook, experiment)
    gc.freeze()


if __name__ == "__main__":
    main(*sys.argv[1:])
