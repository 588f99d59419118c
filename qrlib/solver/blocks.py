"""Run blocks of draws on threads, in order, with a progress bar."""

import contextlib
import numbers
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from qrlib.solver.interrupts import awaited, workers
from qrlib.solver.problem import Problem

Task = TypeVar("Task")
Result = TypeVar("Result")

# Entries of the design x draws in a block: as a rule, some hundredths of a second.
BLOCK_WORK = 4_000_000
PATIENCE = 2.0  # seconds before a progress bar appears unasked


def block_sizes(problem: Problem, reps: int, solver: str) -> list[int]:
    """Cut the draws into blocks, in a way that does not depend on the number of threads."""
    work = problem.nobs * (len(problem.columns.matrix.dense) + 4) + problem.layout.shared**2
    size = 1 if solver == "cvxpy" else max(1, BLOCK_WORK // (work + 1000))
    return [min(size, reps - first) for first in range(0, reps, size)]


def thread_count(n_jobs: int | None) -> int:
    """The number of threads. As in joblib, -1 is all cores and -2 all but one; None is all."""
    n_jobs = -1 if n_jobs is None else n_jobs
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    import joblib

    return int(max(1, joblib.cpu_count() + 1 + n_jobs))


def map_blocks(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Map lazily: only a few tasks, with their random numbers, exist at a time."""
    if threads == 1:
        yield from map(work, tasks)
        return
    pending = deque[Future[Result]]()
    with workers(threads) as pool:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * threads:
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())


@contextlib.contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[int], None]]:
    """A function that counts solves. With `progress=None` the bar appears only on long work."""
    bar: Any = None
    done, begun = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal bar, done
        is_long = progress is None and time.monotonic() - begun > PATIENCE
        if bar is None and (progress or is_long):
            from tqdm import tqdm

            bar = tqdm(total=total, initial=done, unit=" solves", leave=bool(progress))
        done += count
        if bar is not None:
            bar.update(count)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
