"""Let Ctrl-C stop compiled code.

Python hears Ctrl-C only on its main thread, and only between its own instructions. So long work
runs on other threads while the main one waits. If the wait is interrupted, it raises a flag that
the kernels look at between pivots. Work that is not interrupted is the same on any thread.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from qrlib.solver.arrays import Flags

Result = TypeVar("Result")

# Seconds. A wait without a limit would miss Ctrl-C on Windows, or if another thread received it.
GLANCE = 0.05

_NEVER, _worker = np.zeros(1, np.bool_), threading.local()


def stop_flag() -> Flags:
    """One flag, which is raised when nobody waits for this thread's work any more."""
    return getattr(_worker, "stop", _NEVER)


@contextlib.contextmanager
def workers(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose kernels stop when the `with` block is left."""
    stop = np.zeros(1, np.bool_)
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "stop", stop))
    try:
        yield pool
    finally:
        stop[0] = True
        pool.shutdown(cancel_futures=True)


def check_stop() -> None:
    if stop_flag()[0]:
        raise CancelledError


def awaited(future: Future[Result]) -> Result:
    while not wait([future], GLANCE).done:
        check_stop()
    return future.result()


def in_background(work: Callable[[], Result]) -> Result:
    """Wait for work that cannot be stopped. After Ctrl-C it goes on, unless Python exits."""
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return awaited(future)
