"""The limits on a file's size, and what a reader's failure means.

A small file can unpack to any size, so each format is measured before its reader takes the memory.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

MAX_BYTES = 10**9  # once unpacked
MAX_CELLS = 200_000_000
BLOCK = 2**22  # bytes held at a time while measuring
ADVICE = "Read the columns that you need with pandas or polars, and pass that frame to quantreg."


class TooLargeError(ValueError):
    def __init__(self, limit: str, advice: str = ADVICE) -> None:
        super().__init__(f"it is too large: over read_table's size limit of {limit}. {advice}")


def require(size: float = 0, cells: float = 0) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(f"{MAX_BYTES / 1e9:g} GB, unpacked")
    if cells > MAX_CELLS:
        raise TooLargeError(f"{MAX_CELLS:,} cells")


def blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """A stream in pieces, as far as the limit."""
    with stream:
        while block := stream.read(BLOCK):
            require(stream.tell())
            yield block


@contextmanager
def reader_of(kind: str) -> Iterator[None]:
    """Each reader fails in its own ways on a damaged file; give them all one message."""
    try:
        yield
    except (MemoryError, TooLargeError):
        raise
    except Exception as error:
        if re.search("(?i)alloc|out of memory", str(error)):
            raise MemoryError from None
        if re.search("(?i)character set|requested encoding|UnicodeDecode|codepage", repr(error)):
            can_choose = kind.startswith(("Stata", "SPSS", "SAS"))
            remedy = 'Pass its encoding, as in encoding="cp1252", or save' if can_choose else "Save"
            raise ValueError(
                f"its text is in a code page that could not be read ({error}). {remedy} it again "
                "in a current format."
            ) from None
        raise ValueError(
            f"it is not a readable {kind} file: it may be damaged, protected by a password or of "
            f"another format ({error})."
        ) from None
