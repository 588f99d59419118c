"""Parquet and Feather files, which may store once a value that fills millions of rows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qrlib.files import limits
from qrlib.files.cells import to_series
from qrlib.files.limits import BLOCK, reader_of, require

PARQUET_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4}  # a value; others take 8
FRAME_MARKS = (0x184D2204, 0xFD2FB528)  # with which LZ4 and Zstandard start


def read(file: Path, kind: str) -> pd.DataFrame:
    from pyarrow import dataset

    with reader_of(kind):
        require(_parquet_size(file) if kind == "Parquet" else _feather_size(file))
        source = dataset.dataset(file, format=kind.lower())
        require(cells=source.count_rows() * len(source.schema))
        table = source.to_table()
        require(sum(_size(chunk) for column in table.columns for chunk in column.chunks))
        frame = table.to_pandas()
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=bool(frame.columns.isin(frame.index.names).any()))
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.type == "int64" and column.null_count and name in frame:
            frame[name] = to_series(column).array
    return frame


def _size(array: Any) -> float:
    """An array's bytes once each row has its own copy of its value. Categories stay shared."""
    kind = array.type
    if not len(array):
        return 0
    if pa.types.is_dictionary(kind):
        return array.indices.nbytes
    if pa.types.is_run_end_encoded(kind):
        values, runs = array.values, np.diff(array.run_ends, prepend=0)
        if values.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
            return runs @ (pc.binary_length(values).fill_null(0).to_numpy() + 4.0)
        return len(array) * _size(values) / len(values)
    if kind in (pa.string_view(), pa.binary_view()):
        lengths = np.frombuffer(array.buffers()[1], np.int32)[::4]  # the first of a view's 4 words
        return lengths[array.offset : array.offset + len(array)].sum()
    if pa.types.is_struct(kind):
        return sum(map(_size, array.flatten()))
    if hasattr(array, "value_lengths") and len(array.values):  # lists
        return _size(array.values) * (array.value_lengths().sum().as_py() or 0) / len(array.values)
    return array.nbytes


def _feather_size(file: Path) -> float:
    """The unpacked size of the compressed buffers, which each states in the 8 bytes before it."""
    words = np.memmap(file, "<u4", "r", shape=(file.stat().st_size // 8, 2))
    total = 0.0
    for start in range(0, len(words), BLOCK // 64):
        marks = words[start + 1 : start + 1 + BLOCK // 64, 0]
        at = start + np.flatnonzero((marks == FRAME_MARKS[0]) | (marks == FRAME_MARKS[1]))
        at = at[(words[at, 1] < 256) & (words[at + 1, 1] > 0)]  # and not two numbers of the data
        total += (words[at] @ [1.0, 2.0**32]).sum()
    return total


def _parquet_size(file: Path) -> float:
    """The unpacked size: a quick upper bound if that is within the limit, or else a full count."""
    from pyarrow.parquet import ParquetFile, read_metadata

    meta = read_metadata(file)
    size, cells, texts = 0.0, 0, []
    for group in range(meta.num_row_groups):
        for j in range(meta.num_columns):
            chunk = meta.row_group(group).column(j)
            width = meta.schema.column(j).length or PARQUET_BYTES.get(chunk.physical_type, 8)
            size += max(chunk.total_uncompressed_size, chunk.num_values * width)
            cells += chunk.num_values
            if chunk.physical_type == "BYTE_ARRAY":
                texts.append((group, j, chunk))
    require(size, cells)
    bound, longest = size, [0] * meta.num_columns
    for group, j, chunk in texts:
        length = _longest_shared(file, meta, group, j, chunk)
        bound, longest[j] = bound + length * chunk.num_values, max(longest[j], length)
    if bound <= limits.MAX_BYTES:
        return bound
    size = 0
    with ParquetFile(file, metadata=meta) as source:
        rows = 4 * BLOCK // sum(longest)
        for batch in source.iter_batches(min(max(rows, 1), 2**16), use_threads=False):
            require(size := size + sum(map(_size, batch.columns)))
    return size


def _longest_shared(file: Path, meta: Any, group: int, j: int, chunk: Any) -> int:
    """The longest text that a column chunk may store once for many rows."""
    from pyarrow.parquet import ParquetFile

    stored = chunk.total_uncompressed_size
    if "DELTA_BYTE_ARRAY" in chunk.encodings:  # each value starts with a part of the one before
        return min(stored, 2**16)
    if not any("DICTIONARY" in encoding for encoding in chunk.encodings):
        return 0
    if stored * chunk.num_values < BLOCK:
        return stored
    with ParquetFile(file, metadata=meta, read_dictionary=[j], buffer_size=2**16) as source:
        first = next(source.reader.iter_batches(1, [group], [j], use_threads=False)).column(0)
    words = getattr(first, "dictionary", ())  # which a nested column lacks
    return pc.max(pc.binary_length(words)).as_py() if len(words) else stored
