"""What the caller of read_table says about a file, and the limits on its size."""

from dataclasses import dataclass

MAX_BYTES = 10**9  # after decompression, for text and Excel files
MAX_CELLS = 200_000_000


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

    @property
    def missing_numbers(self) -> list[float]:
        """Those of `missing` that are numbers, so that -99 also matches -99.0."""
        numbers = []
        for value in self.missing:
            try:
                numbers.append(float(value))
            except ValueError:
                continue
        return numbers


def require_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(_too_large(f"{MAX_BYTES / 1e9:g} GB"))


def require_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(_too_large(f"{MAX_CELLS:,} cells"))


def _too_large(limit: str) -> str:
    return (
        f"it is over read_table's size limit of {limit}. Read the columns that you need with "
        "pandas or polars, and pass that frame to quantreg."
    )
