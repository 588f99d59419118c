"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}

# Steps never allocate, so they need no reference counts, which would cost more than a small pivot.
_INNER = {**_OPTIONS, "_nrt": False}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def step(function: Function) -> Function:
    """Compile a small step into each kernel that calls it."""
    return cast(Function, register_jitable(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """Compile a larger step once, to be called by other kernels."""
    return cast(Function, register_jitable(**_INNER)(function))


def outline(function: Function) -> Function:
    """Paste a function that is called once, and mostly calls others, into its caller.

    numba optimises each function together with all that it calls, so every layer spared here
    takes seconds off the first run.
    """
    return cast(Function, numba.njit(function, inline="always"))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk if any cache folder is writable."""
    # numba checks only the entry's own file for changes. Its cache files are named after the
    # function, so a digest in the name makes an edit to any step compile afresh.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(Function, numba.njit(function, **_OPTIONS))
