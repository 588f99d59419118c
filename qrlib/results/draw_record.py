"""A bootstrap's draws, and how they were made."""

from dataclasses import dataclass

import numpy as np

from qrlib.corrections.correction import Correction
from qrlib.corrections.leverage import Leverage
from qrlib.messages import Diagnostic
from qrlib.questions.model_info import ModelInfo
from qrlib.solver.draws import Draws

TITLES = {
    "gradient": "{bounded}wild gradient bootstrap",
    "two-way": "{bounded}two-way wild gradient bootstrap",
    "small-sample": "small-sample wild gradient bootstrap",
    "residual": "Feng-He-Hu wild bootstrap for independent rows",
}


@dataclass(frozen=True, eq=False)
class Resampled:
    """What any of the bootstraps finds, before it has labels."""

    params: np.ndarray  # (quantiles, terms)
    draws: Draws
    leverage: Leverage
    diagnostics: list[Diagnostic]
    correction: Correction | None = None
    split: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Arrays and plain values only, so that it can be saved."""

    draws: np.ndarray  # (reps, quantiles, terms)
    diverged: np.ndarray  # (reps, quantiles)
    runaway: np.ndarray  # (reps, quantiles, terms)
    scheme: str  # one of TITLES
    multipliers: str | None = None  # a law's name, or "given"; None for the residual bootstrap
    bounded: bool = False
    solver: str
    seed: int | None  # `rng`, if it was an integer
    fallbacks: int
    correction: Correction | None = None  # which each question applies to the draws
    split: str | None = None  # the fixed effect that the split-panel jackknife cut in two

    def describe(self) -> str:
        title = TITLES[self.scheme].format(bounded="bounded " * self.bounded)
        parts = [title[0].upper() + title[1:], f"{len(self.draws):,} draws"]
        if law := self.multipliers:
            is_name = law in ("mammen", "rademacher", "webb")
            parts.append(f"{law.capitalize() if is_name else law} multipliers")
        if self.split:
            parts.append(f"bias-corrected by the split-panel jackknife on {self.split}")
        return ", ".join(parts)

    def facts(self, info: ModelInfo) -> list[tuple[str, str]]:
        """The bootstrap's lines in a summary's header."""
        seed = "" if self.seed is None else f", rng={self.seed}"
        passed = f" ({self.fallbacks:,} solves passed to cvxpy)" if self.solver == "simplex" else ""
        facts = [("Errors", self.describe() + seed), ("Solver", self.solver + passed)]
        # A fixed effect at the bound does the terms no harm, so only their own runaways count.
        if self.bounded:
            facts.append(("Runaway draws", _share(np.any(self.runaway, axis=2), info.quantiles)))
        elif self.multipliers:
            facts.append(("Diverged", _share(self.diverged, info.quantiles)))
        return facts


def _share(flags: np.ndarray, quantiles: tuple[float, ...]) -> str:
    """How many of the (reps, quantiles) draws are flagged."""
    if not flags.any():
        return "none"
    shares = flags.mean(axis=0)
    most = f"; {shares.max():.1%} at quantile {quantiles[shares.argmax()]:g}" * (len(shares) > 1)
    return f"{flags.sum():,} of {flags.size:,} draws ({flags.mean():.1%}{most})"
