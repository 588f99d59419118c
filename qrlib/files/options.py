"""What the caller of read_table says about a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrlib.messages import listing, warn


@dataclass(frozen=True)
class Options:
    encoding: str | None
    sep: str | None
    decimal: str | None
    header: int | None
    sheet: str | None
    missing: tuple[str, ...]
    text: tuple[str, ...]
    value_labels: bool

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(f"encoding={self.encoding!r} is not a known encoding.") from None
        if self.sep is not None and not (isinstance(self.sep, str) and len(self.sep) == 1):
            raise ValueError(f"sep must be one character, not {self.sep!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.header is not None and not (type(self.header) is int and self.header >= 1):
            raise ValueError(f"header must be a line number, counted from 1, not {self.header!r}.")
        if not isinstance(self.value_labels, bool):
            raise ValueError(f"value_labels must be True or False, not {self.value_labels!r}.")

    def among(self, names: list[str]) -> list[str]:
        """Those of a file's tables that `sheet` allows."""
        if self.sheet not in (None, *names):
            raise ValueError(
                f"it has no sheet {self.sheet!r}. Its sheets are {listing(names, 12)}."
            )
        return [name for name in names if self.sheet in (None, name)]

    def point_out_choice(self, chosen: str, names: list[str]) -> None:
        if len(names) > 1:
            warn(f"Of the tables {listing(names)}, {chosen!r} was read. Pass sheet= to choose.")

    def without_missing(self, values: pd.Series) -> pd.Series:
        """Blank the `missing` values. -99 matches -99.0, and -99.9 Stata's float -99.900002."""
        if not self.missing:
            return values
        numbers = pd.to_numeric(pd.Series(self.missing), errors="coerce").dropna()
        absent = values.isin([*self.missing, *numbers])
        if values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                single = values.astype("float32")
                if not (single == values)[values.notna()].all():
                    numbers = numbers[numbers % 1 > 0]  # or -99 would match a true -99.000001
                absent |= single.isin(numbers.astype("float32"))
        return values.mask(absent)
