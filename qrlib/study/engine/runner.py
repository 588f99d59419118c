"""Run many simulations: in parallel, resumably, and with the same results however they are run."""

import contextlib
import dataclasses
import json
import numbers
import os
import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qrlib.study.engine.chunks import (
    Chunk,
    Outcome,
    Simulate,
    SimulationError,
    compute_in_worker,
    compute_on_dask,
    stream,
)
from qrlib.study.engine.provenance import fingerprint, versions

__all__ = ["Job", "SimulationError", "run", "run_all", "stream"]

CHUNK_SIZE = 10  # simulations; at most this many per worker are lost to a kill
LEDGER = "runs.jsonl"  # in the store: a line for each finished job, on what it reused
THREAD_VARIABLES = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
THREAD_VARIABLES += ["BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]
WORKER_WAIT = 120  # seconds for a Dask scheduler's first worker to arrive
WORKER_IDLE = 60  # seconds after which a local worker exits, should its parent have been killed

Finished = Generator[tuple[int, Outcome], None, None]


class Job(NamedTuple):
    """A simulation, its designs, and how often to run each."""

    simulate: Simulate
    designs: Sequence[Any]
    sims: int
    options: Mapping[str, Any] = {}  # keywords for `simulate`; unlike a design, they seed nothing


def run(
    simulate: Simulate,
    designs: Iterable[Any],
    *,
    sims: int,
    seed: int,
    store: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Call ``simulate(design, rng)`` ``sims`` times for each design.

    ``simulate`` is a module-level function that returns a dict of numbers, and a design is a frozen
    dataclass of plain values. The result has a row per design and simulation: the design's fields,
    the index ``sim``, and the numbers. Each ``rng`` is ``stream(design, seed, sim)``.

    ``store`` is a folder for finished chunks, from which a later call resumes; with one, a long run
    shows its progress. The work goes to ``n_jobs`` processes (-1: all cores), or to the Dask
    cluster at the address ``scheduler``. A simulation that raises stops the run with a
    ``SimulationError``, and one that returns NaN is kept and warned of.
    """
    job = Job(simulate, list(designs), sims)
    return run_all([job], seed=seed, store=store, n_jobs=n_jobs, scheduler=scheduler)[0]


def run_all(
    jobs: Sequence[Job],
    *,
    seed: int,
    store: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    scheduler: str | None = None,
) -> list[pd.DataFrame]:
    """`run` for several jobs, on one set of workers: each new set takes seconds to start."""
    from tqdm import tqdm

    chunks: list[Chunk] = []
    spans = []  # each job's positions in `chunks`
    for job in jobs:
        _check(job, seed, n_jobs)
        own = _chunks(job, int(seed))
        spans.append(range(len(chunks), len(chunks) + len(own)))
        chunks += own
    folder = None if store is None else Path(store)
    reused = {i: saved for i, c in enumerate(chunks) if folder and (saved := c.read(folder))}
    todo = {i: chunk for i, chunk in enumerate(chunks) if i not in reused}

    if scheduler is not None:
        finished = _on_dask(todo, scheduler)
    elif folder is None and (n_jobs == 1 or len(todo) == 1):
        finished = _here(todo)
    else:  # what is saved comes from new processes, which run the code that is on disk now
        finished = _on_processes(todo, n_jobs)
    computed: dict[int, Outcome] = {}
    progress = tqdm(
        desc=jobs[0].simulate.__module__.rpartition(".")[2],
        total=sum(len(chunk.indices) for chunk in chunks),
        initial=sum(len(outcome.rows) for outcome in reused.values()),
        unit="sim",
        delay=5,
        mininterval=5,
        smoothing=0,
        disable=folder is None,
    )
    with progress, contextlib.closing(finished):
        for i, outcome in finished if todo else ():
            if folder:
                chunks[i].write(folder, outcome)
            computed[i] = outcome
            progress.update(len(outcome.rows))
    outcomes, frames = reused | computed, []
    for span in spans:
        if folder:
            new, old = ([done[i] for i in span if i in done] for done in (computed, reused))
            _record(folder, chunks[span[0]], new, old)
        frames.append(_frame([chunks[i] for i in span], [outcomes[i] for i in span]))
    return frames


def _check(job: Job, seed: int, n_jobs: int) -> None:
    simulate, designs, sims, _ = job
    for name, value, least in (("sims", sims, 1), ("seed", seed, 0), ("n_jobs", n_jobs, -1)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of processes, or -1 for all cores, not 0.")
    if not getattr(simulate, "__qualname__", "").isidentifier():
        raise ValueError("simulate must be a module-level function; put its options in the design.")
    if not designs or not all(dataclasses.is_dataclass(type(design)) for design in designs):
        raise ValueError("designs must be one or more dataclass instances.")
    for position, design in enumerate(designs):
        stream(design, seed, 0)  # refuses a field that is not a plain value
        if design in designs[:position]:
            raise ValueError(f"designs has {design} twice, which would repeat its simulations.")


def _chunks(job: Job, seed: int) -> list[Chunk]:
    simulate, designs, sims, options = job
    modules = tuple(sorted({simulate.__module__, *(type(d).__module__ for d in designs)}))
    code = fingerprint(modules), versions()
    spans = [range(start, min(start + CHUNK_SIZE, sims)) for start in range(0, sims, CHUNK_SIZE)]
    return [
        Chunk(simulate, d, seed, span, modules, *code, options) for d in designs for span in spans
    ]


def _here(chunks: dict[int, Chunk]) -> Finished:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield from ((i, chunk.compute()) for i, chunk in chunks.items())


def _on_processes(chunks: dict[int, Chunk], n_jobs: int) -> Finished:
    from joblib.externals import loky

    workers = min(loky.cpu_count() if n_jobs == -1 else n_jobs, len(chunks))
    one_thread = dict.fromkeys(THREAD_VARIABLES, "1")
    pool = loky.ProcessPoolExecutor(workers, timeout=WORKER_IDLE, env=one_thread)
    try:
        futures = {pool.submit(compute_in_worker, chunk): i for i, chunk in chunks.items()}
        for future in loky.as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_dask(chunks: dict[int, Chunk], scheduler: str) -> Finished:
    """The scheduler gives a lost worker's chunks to the others. Only this process saves them."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError("scheduler= needs qrlib's optional extra 'dask'.") from error

    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=WORKER_WAIT)
        submitted = client.map(compute_on_dask, list(chunks.values()), pure=False)
        futures = dict(zip(submitted, chunks, strict=True))
        for future in as_completed(submitted, loop=client.loop):
            yield futures[future], future.result()
            future.release()  # or it would be computed again if its worker were lost


def _record(store: Path, chunk: Chunk, computed: list[Outcome], reused: list[Outcome]) -> None:
    entry: dict[str, Any] = {
        "simulate": f"{chunk.simulate.__module__}.{chunk.simulate.__name__}",
        "fingerprint": chunk.fingerprint,
    }
    for name, outcomes in (("computed", computed), ("reused", reused)):
        entry[f"{name}_simulations"] = sum(len(outcome.rows) for outcome in outcomes)
        entry[f"{name}_core_seconds"] = round(sum(outcome.seconds for outcome in outcomes), 1)
    with (store / LEDGER).open("a") as ledger:
        ledger.write(json.dumps(entry) + "\n")


def _frame(chunks: list[Chunk], outcomes: list[Outcome]) -> pd.DataFrame:
    rows = []
    missing: dict[str, int] = {}
    for chunk, outcome in zip(chunks, outcomes, strict=True):
        fields = {f.name: getattr(chunk.design, f.name) for f in dataclasses.fields(chunk.design)}
        if chunk.indices.start == 0:
            names = outcome.rows[0].keys()
            if clash := sorted(names & {*fields, "sim"}):
                raise ValueError(f"The results {clash} have the name of a design field or 'sim'.")
        for index, row in zip(chunk.indices, outcome.rows, strict=True):
            if row.keys() != names:
                raise SimulationError(
                    f"Simulations 0 and {index} of {chunk.design} differ in which results they "
                    f"return: {sorted(row.keys() ^ names)}."
                )
            missing |= {name: missing.get(name, 0) + 1 for name, v in row.items() if v != v}
            rows.append({**fields, "sim": index, **row})
    if missing:
        message = f"Some simulations returned NaN, which a mean would skip. Counts: {missing}."
        warnings.warn(message, stacklevel=4)
    return pd.DataFrame(rows)
