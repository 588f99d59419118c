"""Simulations for the runner's tests, in a module that worker processes can import."""

import os
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Design:
    mean: float = 0.0
    fault: str = ""


def draw(design, rng):
    """With RUNNER_TRACE set, note each call in that folder and wait while it has a file 'hold'."""
    value = design.mean + rng.normal()
    if trace := os.environ.get("RUNNER_TRACE"):
        (Path(trace) / f"{value}-{os.getpid()}.call").touch()
        deadline = time.monotonic() + 60
        while _held(Path(trace)) and time.monotonic() < deadline:
            time.sleep(0.02)
    if value > 1.5 and design.fault == "raise":
        raise ZeroDivisionError("too large")
    if value > 1.5 and design.fault == "omit":
        return {}
    return {"value": float("nan") if value > 1.5 and design.fault == "nan" else value}


def _held(trace):
    return (trace / "hold").exists() and len(list(trace.glob("*.call"))) > 25


def threads(design, rng):
    from threadpoolctl import threadpool_info

    return {"threads": max(pool["num_threads"] for pool in threadpool_info()), "pid": os.getpid()}
