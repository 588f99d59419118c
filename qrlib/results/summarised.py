"""How a fit, a result and a test show themselves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from qrlib.display.summary import Facts, as_html, as_text
from qrlib.turns import in_turn


class Summary(NamedTuple):
    title: str
    facts: Facts
    frame: pd.DataFrame | None = None
    notes: Sequence[str] = ()


class Summarised(ABC):
    @abstractmethod
    def _summary(self) -> Summary: ...

    @in_turn
    def summary(self) -> str:
        """What was fitted or tested, the numbers and any warnings, as text."""
        return as_text(*self._summary())

    def __repr__(self) -> str:
        return str(self.summary())

    @in_turn
    def _repr_html_(self) -> str:
        return as_html(*self._summary())
