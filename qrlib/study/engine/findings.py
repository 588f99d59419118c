"""What the experiments share: how they are run, and how their records become rates."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import pandas as pd

from qrlib.study.engine.chunks import Simulate
from qrlib.study.engine.runner import Job, run_all

SAMPLE = 2  # simulations of each design that are saved whole, to be checked against the code


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `qrlib.study.engine.runner.run`, and the solver."""

    sims: int
    seed: int
    store: str | None = None
    n_jobs: int = 1
    scheduler: str | None = None
    solver: str = "simplex"  # for the paper's three experiments

    def run(self, simulate: Simulate, designs: Iterable[Any], **options: Any) -> pd.DataFrame:
        return self.run_all([Job(simulate, list(designs), self.sims, options)])[0]

    def run_all(self, jobs: Sequence[Job]) -> list[pd.DataFrame]:
        """Several jobs on the same workers, each with its own number of simulations."""
        where = {
            name: value for name, value in asdict(self).items() if name not in ("sims", "solver")
        }
        return run_all(jobs, **where)


class Findings(NamedTuple):
    """An experiment's rates, and every number from its first simulations."""

    rates: pd.DataFrame
    sample: pd.DataFrame


def outcomes(records: pd.DataFrame, by: Sequence[str], parts: Sequence[str]) -> pd.DataFrame:
    """A row per simulation and result, with a name such as "size/fhh" split into ``parts``."""
    long = records.melt([*by, "sim"], _names(records, parts), var_name="name")
    return _split_names(long.dropna(subset="value"), parts)


def mean_rates(records: pd.DataFrame, by: Sequence[str], parts: Sequence[str]) -> pd.DataFrame:
    """The mean of each result over a design's simulations, and their number."""
    groups = records.groupby(list(by), sort=False)[_names(records, parts)]
    long = groups.mean().melt(var_name="name", value_name="rate", ignore_index=False)
    long["sims"] = groups.count().melt()["value"].to_numpy()
    rates = _split_names(long[long["sims"] > 0].reset_index(), parts)
    return rates[[*by, *parts, "rate", "sims"]]


def _names(records: pd.DataFrame, parts: Sequence[str]) -> list[str]:
    return [name for name in records if name.count("/") == len(parts) - 1]


def _split_names(long: pd.DataFrame, parts: Sequence[str]) -> pd.DataFrame:
    split = {name: name.split("/") for name in long["name"].unique()}
    columns = {
        part: long["name"].map({name: words[position] for name, words in split.items()})
        for position, part in enumerate(parts)
    }
    return long.assign(**columns).drop(columns="name")


def first_simulations(records: pd.DataFrame, **options: int) -> pd.DataFrame:
    """Every result of each design's first simulations, with the options that repeat them."""
    first = records[records["sim"] < SAMPLE]
    position = list(first).index("sim")
    fields = first.iloc[:, :position].drop(columns="reps").select_dtypes(exclude="bool")
    design = [
        " ".join(f"{name}={value}" for name, value in row.items() if not isinstance(value, tuple))
        for row in fields.to_dict("records")
    ]
    results = first.iloc[:, position:].assign(design=design)
    return results.melt(["design", "sim"], var_name="name").dropna().assign(**options)
