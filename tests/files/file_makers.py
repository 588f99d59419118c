"""The bytes of archives and workbooks."""

import io
import struct
import zipfile

import openpyxl
from openpyxl.utils import range_boundaries
from openpyxl.worksheet.cell_range import CellRange


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx(rows, merged=(), **others):
    """A sheet of rows, and other sheets, or more of "Sheet", as cells by their address."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:  # which leaves any value that they hide
        book.active.merged_cells.add(CellRange(cells))
    for name, cells in others.items():
        sheet = book[name] if name in book else book.create_sheet(name)
        for address, value in cells.items():
            sheet[address] = value
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods_cell(value=None, more=""):
    if value is None:
        return f"<table:table-cell {more}/>"
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    text = f"<text:p>{value}</text:p>"
    return f"<table:table-cell office:value-type={kind} {more}>{text}</table:table-cell>"


def ods_row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods_rows(rows, merged=()):
    spans = {
        (top, left): f'table:number-rows-spanned="{bottom - top + 1}" '
        f'table:number-columns-spanned="{right - left + 1}"'
        for left, top, right, bottom in map(range_boundaries, merged)
    }
    padding = ods_cell(more='table:number-columns-repeated="16000"')
    return "".join(
        ods_row("".join(ods_cell(v, spans.get((i, j), "")) for j, v in enumerate(row, 1)) + padding)
        for i, row in enumerate(rows, 1)
    )


def ods(**sheets):
    """Without the member `mimetype`, as some programs write it."""
    tables = "".join(f'<table:table table:name="{n}">{s}</table:table>' for n, s in sheets.items())
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(**{"content.xml": f"<office:document-content>{body}</office:document-content>"})


def xlsb(rows, merged=()):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [128 + kind % 128, kind // 128])
            + bytes([len(body)])
            + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 2)) + record(145)
    for i, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", i))
        for j, value in enumerate(row):
            if isinstance(value, str):
                sheet += record(6, struct.pack("<II", j, 0) + wide(value))
            elif value is not None:
                sheet += record(5, struct.pack("<IId", j, 0, value))
    sheet += record(146) + record(177, struct.pack("<I", len(merged)))
    for left, top, right, bottom in map(range_boundaries, merged):
        sheet += record(176, struct.pack("<4I", top - 1, bottom - 1, left - 1, right - 1))
    link = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'.format
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    listed = record(156, bytes(8) + wide("rId1") + wide("first"))
    members = {
        "_rels/.rels": link("rId1", kind + "officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link("rId1", kind + "worksheet", "worksheets/sheet1.bin"),
        "xl/workbook.bin": listed + record(144) + record(157) + record(132),
        "xl/worksheets/sheet1.bin": sheet + record(178) + record(130),
    }
    return zipped(**members)


def xls_stating(rows, columns):
    """Only the signature, and the record of a sheet's range."""
    return b"\xd0\xcf\x11\xe0" + struct.pack("<HHIIHHH", 0x200, 14, 0, rows, 0, columns, 0)


def sas7bdat(number, shown, word, code_page):
    """One row: `when`, a number with a display format, and `word`, of 8 bytes. 32-bit layout."""

    def listed(signature, body):
        return struct.pack("<iH6x", signature, len(body) + 8) + body + bytes(8)

    def display(start, length):
        return struct.pack("<i30x3H12x", -1026, 0, start, length)

    subheaders = [
        b"\xf7" * 4 + struct.pack("<16x2I8xI440x", 16, 1, 2),  # bytes a row, rows, columns
        b"\xf6" * 4 + struct.pack("<I4x", 2),
        listed(-3, bytes(32) + b"whenword" + shown.encode().ljust(16)),  # text, from byte 40
        listed(-1, struct.pack("<8H", 0, 40, 4, 0, 0, 44, 4, 0)),  # where the names are in it
        listed(-4, struct.pack("<IIHBxIIHBx", 0, 8, 4, 1, 8, 8, 4, 2)),  # place, width and type
        display(48, len(shown)),
        display(0, 0),
    ]
    pointers, end = b"", 4096
    for subheader in subheaders:
        pointers += struct.pack("<II4x", end := end - len(subheader), len(subheader))
    meta = struct.pack("<16x3H2x", 0, len(subheaders), len(subheaders)) + pointers
    meta = meta.ljust(end, b"\0") + b"".join(reversed(subheaders))
    data = struct.pack("<16x3H2xd", 256, 1, 0, number) + word.ljust(8)
    header = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011 2222002222010231")
    header += struct.pack("<30xB13x8s64x8s32x", code_page, b"SAS FILE", b"DATA    ")
    header += struct.pack("<3I8x8s", 1024, 4096, 2, b"9.0401M0")
    return header.ljust(1024, b"\0") + meta + data.ljust(4096, b"\0")
