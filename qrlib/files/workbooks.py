"""A workbook's sheets, measured before any is loaded.

The reader, calamine, fills the whole rectangle that a sheet spans, with a copy of its text for each
cell. One stray cell can thus cost gigabytes, so a sheet's extent is first found in the raw file.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from html import unescape
from pathlib import Path
from string import ascii_uppercase, digits
from typing import Any
from xml.etree import ElementTree

import numpy as np

from qrlib.files import limits
from qrlib.files.limits import TooLargeError, blocks, require

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, counted from 0
ANY_SPAN = 5_000_000  # cells that a sheet may span, however few it stores
SPARSEST = 20  # beyond that, the cells that it may span for each that it stores
LOADED_CELL = 32  # bytes
XLSX_CELL = re.compile(rb"""r=(?<=\sr=)["']([A-Z]+\d+)[^>]*+(?<!/)>(?!</)""")  # with content
XLSX_SHARED = re.compile(rb"""t=["']s["'][^>]*>\s*<[\w:]*v>(\d+)""")
XLS_RANGE = re.compile(rb"(?s)\x00\x02\x0e\x00..\0\0(..[\0\1]\0).\0(.[\0\1])\0\0")
ODS_TABLE = re.compile(rb"""<table:table\s[^>]*table:name=(["'])(.*?)\1""")
ODS_ROW = re.compile(rb"<table:table-row(?=[\s>/])([^>]*)>")
ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell([^>]*)>")
ODS_COPIES = re.compile(rb"(?s)columns-repeated=.(\d+)([^>]*+(?<!/)>.*?)</table:")
ODS_TYPE = "application/vnd.oasis.opendocument.spreadsheet"


@dataclass
class Sheet:
    load: Callable[[], Any]
    rows: int = 0
    columns: int = 0
    stored: int = 0  # cells, roughly
    text: int = 0  # bytes
    merged: Iterable[Merge] = ()  # those that calamine does not report

    def require_room(self, name: str) -> None:
        if self.rows * self.columns > max(ANY_SPAN, SPARSEST * self.stored):
            raise TooLargeError(
                f"{ANY_SPAN:,} cells for a sheet that is mostly empty or repeated",
                f"{name} reaches row {self.rows:,} and column {_letters(self.columns)}. Delete "
                "any stray cell far from the table, or copy the table to a new workbook.",
            )
        require(self.text, self.rows * self.columns)


def sheets(file: Path) -> dict[str, Sheet]:
    content = file.read_bytes()
    if not content.startswith(b"PK"):  # only the start tells: an .xls holds its theme as a zip
        return _xls(file, content)
    with zipfile.ZipFile(file) as archive:
        require(sum(member.file_size for member in archive.infolist()))
        return _ods(archive) if "content.xml" in archive.namelist() else _excel(content, archive)


def _open(source: Path | io.BytesIO) -> tuple[Any, list[str]]:
    """Calamine takes a path's format from its suffix, and only then says why it cannot read it."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_object(source)
    return book, [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]


def _letters(column: int) -> str:
    """A spreadsheet's name for a column: AA for 27."""
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def _member(archive: zipfile.ZipFile, ending: str) -> Iterator[bytes]:
    """The outermost member whose path ends so. An embedded chart has a content.xml of its own."""
    for name in sorted(archive.namelist(), key=len):
        if f"/{name}".replace("\\", "/").lower().endswith("/" + ending.lower().lstrip("./")):
            return blocks(archive.open(name))
    return iter(())


def _xls(file: Path, content: bytes) -> dict[str, Sheet]:
    """All sheets load at once, so the range that each states is checked first."""
    ranges = [[int.from_bytes(n, "little") for n in each] for each in XLS_RANGE.findall(content)]
    for rows, columns in ranges:
        Sheet(list, rows, columns, len(content) // 6).require_room("A sheet's range in use")
    require(sum(rows * columns for rows, columns in ranges) * LOADED_CELL)
    book, names = _open(file if file.suffix == ".xls" else io.BytesIO(content))
    loaders = {name: partial(book.get_sheet_by_name, name) for name in names}
    return {name: Sheet(load, stored=load().height) for name, load in loaders.items()}


def _excel(packed: bytes, archive: zipfile.ZipFile) -> dict[str, Sheet]:
    def whole(*endings: str) -> bytes:
        return b"".join(block for ending in endings for block in _member(archive, ending))

    strings = re.split(rb"</(?:\w+:)?si>", whole("sharedStrings.xml"))
    lengths = np.fromiter(map(len, strings), np.int64)
    del strings
    book, names = _open(io.BytesIO(packed))
    links = ElementTree.fromstring(whole("workbook.xml.rels", "workbook.bin.rels"))
    parts = {link.get("Id"): link.get("Target", "") for link in links}
    if binary := whole("workbook.bin"):  # a sheet's link comes just before its name
        ids = {n: i for i in parts for n in names if _wide(i or "") + _wide(n) in binary}
    else:
        listed = ElementTree.fromstring(whole("workbook.xml")).iterfind(".//{*}sheet")
        ids = {s.attrib["name"]: v for s in listed for k, v in s.items() if k.endswith("}id")}
    found = {name: Sheet(partial(book.get_sheet_by_name, name)) for name in names}
    for name, sheet in found.items():
        content = partial(_member, archive, parts[ids[name]])
        if binary:
            _measure_xlsb(sheet, b"".join(content()))
        else:
            _measure_xlsx(sheet, content, lengths)
    return found


def _wide(text: str) -> bytes:
    """Text as an .xlsb stores it."""
    encoded = text.encode("utf-16-le")
    return struct.pack("<I", len(encoded) // 2) + encoded


def _measure_xlsb(sheet: Sheet, content: bytes) -> None:
    """From the records of its range and merged cells, which hold two rows and then two columns."""
    stated = re.search(rb"(?s)\x94\x01\x10(.{16})", content[:1000])
    _, bottom, _, right = struct.unpack("<4I", stated[1]) if stated else (0, 1, 0, 1)
    if bottom or right or len(content) > 1000:  # an empty sheet is short, and states A1
        sheet.rows, sheet.columns, sheet.stored = bottom + 1, right + 1, len(content) // 14
    if merged := re.search(rb"(?s)\xb1\x01\x04.{4}((\xb0\x01\x10.{16})+)\xb2\x01", content):
        sheet.merged = [((a, c), (b, d)) for a, b, c, d in struct.iter_unpack("<3x4I", merged[1])]


def _measure_xlsx(sheet: Sheet, content: Callable[[], Iterator[bytes]], lengths: Any) -> None:
    """From the cells themselves: the range that a sheet states is often wrong."""
    tail = b""
    for block in content():
        if cells := XLSX_CELL.findall(tail + block):  # with one that the last block cut
            addresses = b" ".join(cells)
            columns = set(addresses.translate(None, digits.encode()).split())
            rows = set(addresses.translate(None, ascii_uppercase.encode()).split())
            last = max(columns, key=lambda letters: (len(letters), letters))
            column = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last)))
            sheet.columns = max(sheet.columns, column)
            sheet.rows = max(sheet.rows, *map(int, rows))
        sheet.stored += len(cells or re.findall(rb"</(?:\w+:)?(?:v|is)>", block))  # no addresses
        tail = block[-200:]
    if sheet.stored * lengths.max() > limits.MAX_BYTES:
        uses = (np.array(list(map(int, XLSX_SHARED.findall(block))), int) for block in content())
        sheet.text = sum(lengths[used].sum() for used in uses)


def _ods(archive: zipfile.ZipFile) -> dict[str, Sheet]:
    found = {}
    for table in b"".join(_member(archive, "content.xml")).split(b"</table:table>")[:-1]:
        named = list(ODS_TABLE.finditer(table, 0, table.find(b"<table:table-row")))
        if named:  # any before the last is empty
            found[unescape(named[-1][2].decode())] = _measure_ods(table[named[-1].start() :])
    if not found:
        raise ValueError("no sheet was found")
    return found


def _measure_ods(table: bytes) -> Sheet:
    sheet = Sheet(partial(_load_ods, table), merged=_ods_merges(table))
    for lines, row in _ods_rows(table):
        if (last := row.rfind(b"office:value")) >= 0:  # the rest is empty padding
            cells = ODS_CELL.findall(row, 0, row.find(b">", last) + 1)
            copies = sum(_count(b"columns-repeated", c) - 1 for c in cells if b"-repeated" in c)
            sheet.rows, sheet.columns = lines.stop, max(sheet.columns, len(cells) + copies)
            sheet.stored += len(cells)
            if copies or len(lines) > 1 or b"text:c=" in row:
                sheet.text += len(lines) * _ods_text(row)
    return sheet


def _ods_rows(table: bytes) -> Iterator[tuple[range, bytes]]:
    """The XML of each row, and the lines that it fills."""
    parts, line = ODS_ROW.split(table), 0
    for tag, row in zip(parts[1::2], parts[2::2], strict=True):
        yield range(line, line := line + _count(b"rows-repeated", tag)), row


def _count(what: bytes, tag: bytes) -> int:
    """An attribute by its whole name: an array formula has number-matrix-rows-spanned."""
    stated = re.search(rb"table:number-%b\s*=\s*.(\d+)" % what, tag)
    return int(stated[1]) if stated else 1


def _ods_merges(table: bytes) -> Iterator[Merge]:
    """The merged cells of rows with a value, listed only once the sheet has proved small enough."""
    for lines, row in _ods_rows(table):
        if b"-spanned" not in row or b"office:value" not in row:
            continue
        j = 0
        for tag in ODS_CELL.findall(row):
            down, across = _count(b"rows-spanned", tag) - 1, _count(b"columns-spanned", tag) - 1
            if down or across:
                yield from (((i, j), (i + down, j + across)) for i in lines)
            j += _count(b"columns-repeated", tag)


def _ods_text(row: bytes) -> int:
    """A bound on a row's text, with its repeated cells and runs of spaces written out."""
    return sum(
        int(times) * (len(xml) + sum(map(int, re.findall(rb"text:c=.(\d+)", xml))))
        for times, xml in [(1, row), *ODS_COPIES.findall(row)]
    )


def _load_ods(table: bytes) -> Any:
    """Calamine loads every sheet of an .ods, and insists on members that some programs omit."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", ODS_TYPE)
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", table + b"</table:table>")
    return _open(io.BytesIO(packed.getvalue()))[0].get_sheet_by_index(0)
