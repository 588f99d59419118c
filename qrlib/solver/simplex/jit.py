"""How the kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import types
from numba.cpython.unsafe.numbers import trailing_zeros

from qrlib.solver.simplex.linking import hurried, pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
# Kernels never allocate, so they need no reference counts, which cost more than a small pivot.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

# With NUMBA_DISABLE_JIT=1 the kernels run as plain Python: slowly, but under a debugger.
IS_PLAIN = bool(cast(Any, numba.config).DISABLE_JIT)

COMPILING = (
    "qrlib is compiling its solver. This takes about 15 seconds, once after an installation."
)

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def _plain(argument: Any) -> Any:
    return int(argument) if isinstance(argument, np.integer) else argument


def _inner(function: Function, *attributes: str) -> Function:
    """A kernel for other kernels, compiled once whatever constants or integer types they pass."""
    if IS_PLAIN:
        return cast(Function, lambda *given: function(*map(_plain, given)))
    options = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": pipeline(*attributes)}
    kernel: Any = numba.njit(function, **options)
    template = kernel.get_call_template

    def widened(arguments: Any, keywords: Any) -> Any:
        kinds = (types.int64 if isinstance(a, types.Integer) else a for a in arguments)
        return template(tuple(map(types.unliteral, kinds)), keywords)

    kernel.get_call_template = widened
    return cast(Function, kernel)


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


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk if any cache folder is writable."""
    if IS_PLAIN:  # a kernel may divide by zero, and looks at the result itself
        return np.errstate(all="ignore")(function)
    # numba checks only the entry's own file for changes. Its cache files are named after the
    # function, so a digest in the name makes an edit to any step compile afresh.
    function.__qualname__ += f"_{_DIGEST}"
    options = _OPTIONS | {"pipeline_class": pipeline()}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        return cast(Function, numba.njit(function, **options))


def announced(kernel: Function) -> Function:
    """Make an entry say so, on stderr, the first time that it finds nothing in the cache."""
    if IS_PLAIN:
        return kernel
    compiler = cast(Any, kernel)._compiler
    silent = compiler.compile

    def compile_aloud(*signature: Any) -> Any:
        compiler.compile = silent
        print(COMPILING, file=sys.stderr, flush=True)
        with hurried():
            return silent(*signature)

    compiler.compile = compile_aloud
    return kernel


def _lowest_bit(word: np.uint64) -> np.uint64:
    return np.uint64((int(word) & -int(word)).bit_length() - 1)


lowest_bit: Any = _lowest_bit if IS_PLAIN else trailing_zeros
signed: Any = np.int64  # for an unsigned index that goes into a subtraction
ZERO, ONE = np.uint64(0), np.uint64(1)  # an unsigned counter needs no test for a negative index
