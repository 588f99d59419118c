"""Refuse a problem that cannot fit in memory, before anything large is built."""

import contextlib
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


def solver_bytes(nobs: int, n_terms: int, n_coef: int) -> float:
    """What one more solving thread needs: a working set, vectors, and the basis inverse."""
    return 8.0 * (nobs * (n_terms / 2 + 8) + 2 * n_coef**2)


def require_memory(nobs: int, n_terms: int, n_levels: int, n_quantiles: int) -> None:
    """Raise, with the estimate, if a fit of this size would not fit."""
    n_coef = n_terms + n_levels
    data = 8.0 * (nobs * (3 * n_terms + 3 * n_quantiles + 12) + 2 * n_coef**2)
    require_bytes(
        data + solver_bytes(nobs, n_terms, n_coef),
        f"A fit with {nobs:,} rows, {n_terms:,} terms and {n_levels:,} fixed-effect levels",
        "Memory grows with rows x terms and with the square of terms + levels. "
        "A factor with many levels costs least after '|' in the formula.",
    )
