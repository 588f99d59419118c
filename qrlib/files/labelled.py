"""Stata, SPSS and SAS files. Their own missing codes, such as .a, come as missing."""

import json
import mmap
import re
import struct
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from qrlib.design.columns import EXACT_INTEGERS, LABELLED
from qrlib.files import limits
from qrlib.files.cells import PADDING
from qrlib.files.limits import reader_of, require
from qrlib.files.options import Options

READERS = {"Stata": "dta", "SPSS": "sav", "SAS": "sas7bdat", "SAS transport": "xport"}
VARIABLE_LABELS = "variable_labels"  # in a frame's attrs, as JSON: pandas would copy a dict often
DAY = 86_400  # seconds
# A time is a number with a display format. By program: the day from which it counts, the seconds in
# the unit of a date and of a time, and the formats of dates, of dates with times and of clocks.
ORIGINS = {"Stata": "1960-01-01", "SPSS": "1582-10-14", "SAS": "1960-01-01"}
UNITS = {"Stata": (DAY, 1e-3), "SPSS": (1, 1), "SAS": (DAY, 1)}
FORMATS = {
    "Stata": ("%-?t?d.*", "%-?t[cC](?![Hh]).*", "%-?t[cC][Hh].*"),
    "SPSS": ("[AEJS]?DATE|(Q|MO|WK)YR", "DATETIME|YMDHMS", "[DM]?TIME"),
    "SAS": (
        "(H|HEB)?DATE|(WEEK|WORD)DAT[EX]|(JUL|WEEK)?DAY|(DOW|MON)NAME|MON(TH|YY)|QTRR?|YEAR|YYMON"
        "|(MMDDYY|DDMMYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(YY)?WEEK[UVW]|JULIAN|PDJUL[GI]|YYQZ"
        "|NENGO|MINGUO|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)|(IS|E|B)8601DA",
        "DATETIME|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(DATE|MDY)AMPM|NLDATM[A-Z]*|[A-Z]{3}DFDT"
        "|(IS|E|B)8601(D[NTXZ]|LX)",
        "TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|NLTIM(E|AP)|(IS|E|B)8601(T[MXZ]|LZ)",
    ),
}
SAS_CODE_PAGE = 70  # the place of the byte that names it
STRL = 32768  # Stata's type for long text, which rows may share
STATA_BYTES = {STRL: 8, 65526: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}  # str20 has type 20


def read(file: Path, kind: str, options: Options) -> pd.DataFrame:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{READERS[kind]}")
    encoding = options.encoding and re.sub("(?i)latin[-_]", "latin", options.encoding)  # for iconv
    with ExitStack() as stack:
        stream = stack.enter_context(file.open("rb"))
        content = stack.enter_context(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
        if kind == "SAS transport":
            file = _one_member(file, content, options, stack)
        if kind == "SAS" and encoding:  # the reader stops at a code page that it does not know
            file = _joined(stack, content[:SAS_CODE_PAGE], b"\0", content[SAS_CODE_PAGE + 1 :])
        with reader_of(kind):
            _, meta = reader(str(file), metadataonly=True, encoding=encoding)
            _require_room(content, kind, meta)
            frame, meta = reader(str(file), encoding=encoding, disable_datetime_conversion=True)
    for name in frame.columns:
        values = frame[name]
        if pd.api.types.infer_dtype(values) == "string":
            values = values.str.strip(PADDING)
            values = values.mask(values == "")
        else:
            values = options.without_missing(pd.to_numeric(values))
            times = _as_times(values, kind, meta.original_variable_types.get(name) or "")
            if times is not None:
                values = times
            elif ((values % 1 == 0) & (values.abs() < EXACT_INTEGERS)).all():
                values = values.astype("int64")
        labels = meta.variable_value_labels.get(name)
        frame[name] = _with_labels(values, labels) if labels and options.value_labels else values
        if frame[name].dtype == "category" and values.dtype.kind in "fi" and values.count():
            frame.attrs.setdefault(LABELLED, {})[name] = [float(values.min()), float(values.max())]
    if described := {name: text for name, text in meta.column_names_to_labels.items() if text}:
        frame.attrs[VARIABLE_LABELS] = json.dumps(described)
    return frame


def _one_member(file: Path, content: mmap.mmap, options: Options, stack: ExitStack) -> Path:
    """A transport file may hold several tables, and the reader would run on into the next."""
    marks = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}", content)
    # Each with the length of its name. A header fills a record of 80 bytes.
    starts = {m.start(): 8 if m[1] == b"ER" else 32 for m in marks if m.start() % 80 == 0}
    names = [content[at + 168 : at + 168 + n].decode("latin-1").strip() for at, n in starts.items()]
    allowed = options.among(names)
    if len(names) < 2:
        return file
    options.point_out_choice(allowed[0], allowed)
    edges, i = [*starts, len(content)], names.index(allowed[0])
    return _joined(stack, content[: edges[0]], content[edges[i] : edges[i + 1]])


def _joined(stack: ExitStack, *parts: bytes) -> Path:
    """A temporary file of these bytes."""
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")
    copy.write_bytes(b"".join(parts))
    return copy


def _require_room(content: mmap.mmap, kind: str, meta: Any) -> None:
    """Refuse a file whose header shows that its data, unpacked, are over the limits."""
    size, rows = len(content), meta.number_rows
    width = max(sum(meta.variable_storage_width.values()), 1)
    if content[:4] == b"$FL3":  # a .zsav, which ends with the place and size of its last block
        start, _, length, _ = struct.unpack("<qqii", content[-24:])
        size = start + length
    elif kind == "SAS":  # its rows may be compressed
        size = (rows or 0) * width
    if not rows or rows < 0:  # not stated; SPSS packs up to 8 bytes in one
        rows = size * (8 if kind == "SPSS" else 1) // width
    require(size, rows * meta.number_columns)
    if content[:11] == b"<stata_dta>":
        require(_long_text(content, rows, meta.number_columns))


def _long_text(content: mmap.mmap, rows: int, columns: int) -> int:
    """The bytes of Stata's strLs, once each row has its own copy."""
    order: Literal["little", "big"] = "little" if b"<byteorder>LSF" in content[:70] else "big"
    sign, release = "<" if order == "little" else ">", content[28:31]
    offsets = struct.unpack_from(f"{sign}14Q", content, content.find(b"</header><map>") + 14)
    types = struct.unpack_from(f"{sign}{columns}H", content, offsets[2] + len("<variable_types>"))
    if STRL not in types or not rows:
        return 0
    # A row names its text by the column and row where that first stands, together in 8 bytes.
    entry = struct.Struct(sign + ("3sIIBI" if release == b"117" else "3sIQBI"))
    cut, lengths, at = {b"117": 4, b"118": 2}.get(release, 3), {}, offsets[10] + len("<strls>")
    while content[at : at + 3] == b"GSO":
        _, column, row, _, length = entry.unpack_from(content, at)
        lengths[column.to_bytes(cut, order) + row.to_bytes(8 - cut, order)] = length
        at += entry.size + length
    starts = np.cumsum([0, *(STATA_BYTES.get(code, code) for code in types)]).tolist()
    first = offsets[9] + len("<data>")
    if max(lengths.values(), default=0) * rows * types.count(STRL) <= limits.MAX_BYTES:
        return 0
    return sum(
        lengths.get(content[at : at + 8], 0)
        for start, code in zip(starts, types, strict=False)
        if code == STRL
        for at in range(first + start, first + rows * starts[-1], starts[-1])
    )


def _as_times(values: pd.Series, kind: str, shown: str) -> pd.Series | None:
    """Dates, times of day or durations, if the display format says that the numbers are such."""
    program = kind.split()[0]
    date, moment, clock = (re.fullmatch(rf"({own})[\d.]*", shown) for own in FORMATS[program])
    if not (date or moment or clock):
        return None
    seconds = values.astype(float) * UNITS[program][0 if date else 1]
    if (seconds.abs() > 1e12).any():  # no date, whatever the format
        return None
    with np.errstate(invalid="ignore"):
        whole, fraction = np.divmod(seconds.to_numpy(), 1)
        spans = whole.astype("m8[s]") + np.round(1e6 * fraction).astype("m8[us]")
    dates = pd.Series(np.datetime64(ORIGINS[program]) + spans, values.index)
    if not clock or seconds.min() > 3650 * DAY:  # a clock may show part of a date
        return dates
    if shown.startswith(("DTIME", "MTIME")) or not 0 <= seconds.min() <= seconds.max() < DAY:
        return pd.Series(spans, values.index)
    return dates.dt.time.mask(seconds.isna())


def _with_labels(values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Categories in the order of their codes, unless labels would lose or merge any value."""
    codes = sorted(values.dropna().unique())
    names = [labels.get(code) for code in codes]
    if None in names or len(set(names)) < len(names):
        return values
    return values.astype(pd.CategoricalDtype(codes)).cat.rename_categories(names)
