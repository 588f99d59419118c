"""Recognise a file's format by its content, and hand it to that format's reader."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from qrlib.files import arrow, labelled, sheet, text
from qrlib.files.cells import as_text
from qrlib.files.limits import ADVICE, blocks, reader_of, require
from qrlib.files.options import Options
from qrlib.files.totals import point_out_totals
from qrlib.messages import listing
from qrlib.turns import in_turn

SIGNATURES = {
    b"PAR1\x15": "Parquet",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"ARROW1\0": "Feather",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
# In full, since a text file may well start with BZh.
PACKED = {b"\x1f\x8b": gzip.open, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open, b"\xfd7zXZ": lzma.open}
SUFFIXES = {".dta": "Stata", ".sav": "SPSS", ".parquet": "Parquet", ".xlsx": "Excel"}
SUFFIXES |= {".feather": "Feather", ".xpt": "SAS transport", ".sas7bdat": "SAS"}
FOREIGN = {".rds", ".rda", ".rdata", ".json", ".pkl", ".por", ".mat", ".7z", ".rar", ".zst", ".tar"}
APPLIES_TO = {
    "encoding": ("text", *labelled.READERS),
    "sep": ("text",),
    "decimal": ("text", "Excel"),
    "header": ("text", "Excel"),
    "sheet": ("Excel", "SAS transport"),
}
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
REPORT_ROWS = 20_000  # a longer Stata, Parquet or similar file is not searched for totals


@in_turn
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    missing: Iterable[str | float] = (),
    text: Iterable[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a text, Excel, Stata, SPSS, SAS, Parquet or Feather file, packed or not, of up to 1 GB.

    The options settle what a file leaves open; where one is needed, the message names it.

    Parameters
    ----------
    encoding
        The text encoding, such as ``"cp1250"``. Unicode is recognised without it.
    sep
        The character between cells.
    decimal
        The decimal mark, ``"."`` or ``","``.
    header
        The number, from 1, of the line or row that holds the column names.
    sheet
        The name of a workbook's sheet, or of a member of a SAS transport file.
    missing
        More values that mean missing, such as ``[-99, "refused"]``.
    text
        Columns to keep as text, exactly as written; only an empty cell is missing there.
    value_labels
        Whether a Stata or SPSS variable whose values all have labels becomes categorical.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        problem = "is a folder, not a file" if file.is_dir() else "does not exist"
        raise NoSuchFileError(f"{str(path)!r} {problem} (looking from {Path.cwd()}).")
    options = Options(
        encoding, sep, decimal, header, sheet, _as_texts(missing), _as_texts(text), value_labels
    )
    try:
        with ExitStack() as stack:
            frame = _read(_unpacked(file, stack), options)
    except MemoryError:
        raise ValueError(
            f"Cannot read {file.name}: it is too large for the memory available. {ADVICE}"
        ) from None
    except (ValueError, OSError) as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None
    unknown = [name for name in options.text if name not in frame.columns]
    if unknown:
        raise ValueError(f"text= names {listing(unknown)}, which is not a column of {file.name}.")
    return frame


class NoSuchFileError(FileNotFoundError, ValueError):
    """A missing file. It is a ValueError too, as is all input that cannot be used."""


def _unpacked(file: Path, stack: ExitStack) -> Path:
    """The file, or a temporary copy of the one that it packs."""
    start, name = stack.enter_context(file.open("rb")).read(10), file.stem
    opener = next((opener for mark, opener in PACKED.items() if re.match(mark, start)), None)
    is_zip = start.startswith(b"PK\x03\x04") and file.suffix.lower() != ".xlsx"
    if file.suffix.lower() in FOREIGN or not (opener or is_zip):
        return file
    if opener is None:
        with reader_of("packed"):
            archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
        if WORKBOOK_PARTS & set(names):
            return file
        if len(names) != 1:
            raise ValueError(
                f"it holds {listing(names) or 'nothing'}. Unpack it, and read one file."
            )
        require(archive.getinfo(name := names[0]).file_size)
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "data" + Path(name).suffix)
    with copy.open("wb") as target:
        for block in _unpacking(opener or archive.open, file if opener else name):
            target.write(block)
    return copy


def _unpacking(opener: Any, source: Path | str) -> Iterator[bytes]:
    with reader_of("packed"):  # around the reading alone, since a full disk is no damage
        yield from blocks(opener(source))


def _read(file: Path, options: Options) -> pd.DataFrame:
    require(file.stat().st_size)
    with file.open("rb") as stream:
        start = stream.read(512)
    kind = _format(start, file.suffix.lower())
    for name, kinds in APPLIES_TO.items():
        if getattr(options, name) is not None and kind not in kinds:
            raise ValueError(f"{name}= does not apply to {kind} files.")
    if kind == "text":
        return text.read(file, options)
    if kind == "Excel":
        return sheet.read(file, options)
    is_labelled = kind in labelled.READERS
    frame = labelled.read(file, kind, options) if is_labelled else arrow.read(file, kind)
    for name in frame.columns:
        if name in options.text:
            frame[name] = _as_written(frame[name])
        elif options.missing:
            frame[name] = options.without_missing(frame[name])
    if len(frame) <= REPORT_ROWS:
        point_out_totals(frame)
    return frame


def _as_written(values: pd.Series) -> pd.Series:
    cells = values.astype(object).tolist()
    require(sum(len(cell) for cell in cells if isinstance(cell, str)))  # a copy for each row
    return as_text(cells).to_pandas().set_axis(values.index).mask(values.isna())


def _format(start: bytes, suffix: str) -> str:
    if not start:
        raise ValueError("it is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer, not the data. Run git lfs pull.")
    if suffix in FOREIGN:
        raise ValueError(
            f"{suffix} files are not supported. Save the data as CSV, Stata or Parquet."
        )
    for signature, kind in SIGNATURES.items():
        if start.startswith(signature):
            return kind
    return SUFFIXES.get(suffix, "text")


def _as_texts(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values if several else [values]))
