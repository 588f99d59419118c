"""How the kernels are compiled and cached.

The decorators only mark a kernel. An entry's first call compiles it with all the kernels that it
reaches: by `linking`, which is quick but rests on numba's internals, or else by plain numba.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic

from qrlib.solver.interrupts import in_background

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
# Kernels never allocate, so they need no reference counts, which cost more than a small pivot.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
}

# With NUMBA_DISABLE_JIT=1 the kernels run as plain Python: slowly, but under a debugger.
IS_PLAIN = bool(cast(Any, numba.config).DISABLE_JIT)

COMPILING = (
    "qrlib is compiling its solver. This takes about 15 seconds, once after an installation."
)
FALLING_BACK = (
    "qrlib's quick way to compile does not work with numba {} ({}). It is compiling with plain "
    "numba instead. This takes longer, up to some minutes, once after an installation."
)

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def _plain(argument: Any) -> Any:
    return int(argument) if isinstance(argument, np.integer) else argument


def _inner(function: Function, *attributes: str) -> Function:
    """Mark a kernel for other kernels, with LLVM's attributes for it."""
    if IS_PLAIN:
        return cast(Function, lambda *given: function(*map(_plain, given)))
    vars(function)["llvm_attributes"] = attributes
    return function


def step(function: Function) -> Function:
    """Compile a small step into each kernel that calls it."""
    return _inner(function, "alwaysinline")


def routine(function: Function) -> Function:
    """Compile a larger step once, as compact code: its loops are short, or too irregular to gain
    from vector instructions, which take the compiler long."""
    return _inner(function, "noinline", "optsize", "noimplicitfloat")


def vectorised(function: Function) -> Function:
    """Compile a step with long, regular loops once, to vector instructions."""
    return _inner(function, "noinline")


def _dispatcher(entry: Callable[..., Any], njit: Callable[..., Any]) -> Any:
    """Apply `njit` to copies of an entry and its kernels, so that a failure leaves no trace."""

    def copied(function: Any) -> FunctionType:
        used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
        kernels = {name: inner(f) for name, f in used.items() if hasattr(f, "llvm_attributes")}
        copy = FunctionType(function.__code__, function.__globals__ | kernels)
        vars(copy).update(vars(function))
        # numba checks only the entry's own file for changes. Its cache files are named after the
        # function, so a digest in the name makes an edit to any step compile afresh.
        copy.__qualname__ += f"_{_DIGEST}"
        return copy

    @functools.cache
    def inner(function: Any) -> Any:
        return njit(copied(function), no_cpython_wrapper=True, **_OPTIONS)

    try:
        return njit(copied(entry), cache=True, **_OPTIONS)
    except RuntimeError:  # no cache folder is writable
        return njit(copied(entry), **_OPTIONS)


class _Notice(event.Listener):
    """Prints a message when numba begins to compile a kernel, which it does unless it is cached."""

    def __init__(self, kernel: Any, message: str) -> None:
        self.kernel, self.message = kernel, message

    def on_start(self, compiling: Any) -> None:
        if self.message and compiling.data["dispatcher"] is self.kernel:
            print(self.message, file=sys.stderr, flush=True)

    def on_end(self, compiling: Any) -> None:
        pass


class Entry:
    """A kernel that Python calls. It is cached on disk, and says `notice` if it is not there."""

    def __init__(self, function: Callable[..., Any], notice: str = "") -> None:
        self.function, self.notice, self.lock = function, notice, threading.Lock()
        # A kernel may divide by zero, and looks at the result itself.
        self.kernel: Any = np.errstate(all="ignore")(function) if IS_PLAIN else None

    def __call__(self, *arguments: Any) -> Any:
        if self.kernel is None:  # Ctrl-C would be lost inside LLVM, or leave numba half done
            in_background(lambda: self._compile(tuple(map(numba.typeof, arguments))))
        return self.kernel(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> None:
        def compiled(njit: Callable[..., Any], notice: str) -> Any:
            kernel = _dispatcher(self.function, njit)
            with event.install_listener("numba:compile", _Notice(kernel, notice)):
                kernel.compile(signature)
            return kernel

        with self.lock:
            if self.kernel is not None:
                return
            try:
                from qrlib.solver.simplex import linking

                with linking.hurried():
                    self.kernel = compiled(linking.njit, self.notice)
            except Exception as error:
                notice = FALLING_BACK.format(numba.__version__, type(error).__name__)
                self.kernel = compiled(numba.njit, notice)


@intrinsic
def _trailing_zeros(_typing: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, given: builder.cttz(*given, cgutils.false_bit)


def _lowest_bit(word: np.uint64) -> np.uint64:
    return np.uint64((int(word) & -int(word)).bit_length() - 1)


lowest_bit: Any = _lowest_bit if IS_PLAIN else _trailing_zeros
signed: Any = np.int64  # for an unsigned index that goes into a subtraction
ZERO, ONE = np.uint64(0), np.uint64(1)  # an unsigned counter needs no test for a negative index
