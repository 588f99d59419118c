"""Refuse a problem that cannot fit in memory, before anything large is built."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

GB = 2**30
# Nothing smaller is checked, which spares the simulations a system call for each fit.
SMALL = GB // 8
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """The free memory, or a container's limit if that is lower."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for path in CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()))
    return free


def require_bytes(needed: float, what: str, remedy: str) -> None:
    if needed > SMALL and needed > (free := available_bytes()):
        raise ValueError(
            f"{what} would need about {needed / GB:,.1f} GB of memory, "
            f"and {free / GB:,.1f} GB are available. {remedy}"
        )


def solver_bytes(nobs: int, n_terms: int, shared: int = 0, levels: int = 0) -> float:
    """What one more solving thread needs: a working set, vectors, and the basis inverse.

    The inverse spans the `shared` columns, and at most as many `levels` of one factor. With a
    second factor it grows, and asks again when it does.
    """
    return 8.0 * (nobs * (n_terms / 2 + 10) + 28 * levels + (shared + min(shared, levels)) ** 2)


def require_memory(nobs: int, n_terms: int, n_levels: int, n_quantiles: int) -> None:
    """Raise, with the estimate, if a fit of this size would not fit."""
    by_row = (4 if n_levels else 3) * n_terms + 5 * n_quantiles + 16
    by_level = 2 * n_terms + 10 * n_quantiles
    data = 8.0 * (nobs * by_row + n_levels * by_level + (3 + n_quantiles) * n_terms**2)
    require_bytes(
        data + solver_bytes(nobs, n_terms, n_terms, n_levels),
        f"A fit with {nobs:,} rows, {n_terms:,} terms and {n_levels:,} fixed-effect levels",
        "Memory grows with rows x terms and with the square of the terms. "
        "A factor with many levels costs least after '|' in the formula.",
    )


def require_inverse(n_terms: int, sizes: Sequence[int]) -> None:
    """Raise if fixed effects of these sizes leave too large a matrix to invert."""
    main, second, *smaller = *sorted(sizes, reverse=True), 0
    others = sum(smaller)
    require_bytes(
        32.0 * others * (others + second) + solver_bytes(0, n_terms, n_terms + others, main),
        f"Fixed effects with {others:,} levels beside those of the two largest factors",
        "The two largest factors may have any number of levels, but memory grows with the square "
        "of the other factors' levels.",
    )
