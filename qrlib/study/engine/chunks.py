"""A chunk of simulations: its random streams, its computation and its file."""

import dataclasses
import functools
import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qrlib.study.engine import provenance

Simulate = Callable[..., Mapping[str, float]]  # of a design, a random stream and any options


class SimulationError(RuntimeError):
    """A simulation failed. The message says how to repeat it alone."""


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A chunk's results, one row per simulation, and the time they took."""

    rows: list[dict[str, float]]
    seconds: float


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Consecutive simulations of one design."""

    simulate: Simulate
    design: Any
    seed: int
    indices: range
    modules: tuple[str, ...]  # where the simulation and the designs are defined
    fingerprint: str  # of those modules
    versions: dict[str, str]
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # for `simulate`

    def key(self) -> str:
        """Everything that the chunk's numbers depend on, hashed."""
        names = [self.simulate.__module__, self.simulate.__qualname__, type(self.design).__name__]
        span = [self.indices.start, self.indices.stop]
        code = [self.fingerprint, self.versions, dict(self.options)]
        return _digest([names, _plain(self.design), self.seed, span, code])

    def compute(self) -> Outcome:
        start = time.perf_counter()
        rows = [self._simulate(index) for index in self.indices]
        return Outcome(rows, time.perf_counter() - start)

    def _simulate(self, index: int) -> dict[str, float]:
        try:
            row = self.simulate(self.design, stream(self.design, self.seed, index), **self.options)
            return {name: float(value) for name, value in row.items()}
        except Exception as error:
            raise SimulationError(
                f"Simulation {index} of {self.design} failed with {error!r}. To repeat it, call "
                f"{self.simulate.__name__}(design, stream(design, {self.seed}, {index}))."
            ) from error

    def read(self, store: Path) -> Outcome | None:
        """The saved outcome, or None unless a whole file of this very chunk is there."""
        key = self.key()
        try:
            checksum, outcome = json.loads(_file(store, key).read_bytes())
        except (FileNotFoundError, ValueError, TypeError):
            return None
        return Outcome(**outcome) if checksum == _digest([key, outcome]) else None

    def write(self, store: Path, outcome: Outcome) -> None:
        """Save atomically: the file appears under its name only once it is whole."""
        key, content = self.key(), vars(outcome)
        path = _file(store, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        partial.write_text(json.dumps([_digest([key, content]), content]))
        os.replace(partial, path)


def stream(design: Any, seed: int, index: int) -> np.random.Generator:
    """The random stream of one simulation: a function of these three arguments alone."""
    design_number = int(_digest(_plain(design)), 16)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(design_number, index)))


@functools.cache
def _loaded_code(modules: tuple[str, ...]) -> tuple[str, dict[str, str]]:
    """Computed only once, since a later edit to a file does not change the code that is running."""
    return provenance.fingerprint(modules), provenance.versions()


def compute_in_worker(chunk: Chunk) -> Outcome:
    """Compute a chunk, provided that this process has the caller's code."""
    if _loaded_code(chunk.modules) != (chunk.fingerprint, chunk.versions):
        raise RuntimeError(
            "A worker has other code or library versions than the process that started the run. "
            f"The worker has {_loaded_code(chunk.modules)}, and the run has "
            f"{(chunk.fingerprint, chunk.versions)}. Install the same and restart the workers."
        )
    return chunk.compute()


def compute_on_dask(chunk: Chunk) -> Outcome:
    """The same on one BLAS thread, since the run does not set a Dask worker's environment."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return compute_in_worker(chunk)


def _plain(value: Any) -> Any:
    """A design as JSON data, the same for designs that compare equal."""
    if dataclasses.is_dataclass(value):
        names = sorted(field.name for field in dataclasses.fields(value))
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"A design holds numbers, text, None and tuples, not {type(value).__name__}.")


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:32]


def _file(store: Path, key: str) -> Path:
    return store / key[:2] / f"{key}.json"
