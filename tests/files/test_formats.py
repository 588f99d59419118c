"""Valid files are read, whatever else they hold.

LibreOffice saved the two files in saved/ from one sheet. It has a merged cell, an array formula, a
comment and a chart.
"""

import datetime
import io
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from file_makers import ods, ods_cell, ods_row, ods_rows, sas7bdat, zipped

pytestmark = pytest.mark.filterwarnings("error")

XLS, ODS = ((Path(__file__).parent / f"saved/pay.{end}").read_bytes() for end in ("xls", "ods"))
PAY = {
    "firm": ["Zürich", "Zürich", "Bern", "Genève"],
    "hours": [3, 8, 1, 6],
    "twice": [6, 16, 2, 12],
    "day": list(pd.date_range("2020-02-29", periods=4)),
}
LEAP_DAY, UTF_8 = pd.Timestamp("2020-02-29"), 20


@pytest.mark.parametrize("name", ["a.xls", "a.xlsx", "a"])
def test_xls_that_holds_a_zip(read, name):
    """Excel stores its theme as one. Here it fills a spare sector."""
    content = XLS + zipped(**{"[Content_Types].xml": "<Types/>"}).ljust(512, b"\0")
    assert zipfile.is_zipfile(io.BytesIO(content))
    assert read(content, name).to_dict("list") == PAY


def test_ods_with_an_array_formula_and_a_chart(read):
    assert read(ODS, "a.ods").to_dict("list") == PAY


def test_text_in_an_ods_is_not_taken_for_attributes(read):
    words = 'table:number-columns-repeated="9000000" table:number-rows-spanned="2"'
    rows = [["a", "b", "c"], [words, 1, 2], ["x", None, 3]]
    frame = read(ods(a=ods_rows(rows, ["B2:B3"])), "a.ods")
    assert frame.to_numpy().tolist() == [[words, 1, 2], ["x", 1, 3]]


def test_merged_cell_in_a_repeated_row_of_an_ods(read):
    row = ods_row(ods_cell("x") + ods_cell(7, 'table:number-columns-spanned="2"') + ods_cell(), 2)
    frame = read(ods(a=ods_rows([["a", "b", "c"], ["y", 1, 2]]) + row), "a.ods")
    assert frame.c.tolist() == [2, 7, 7]


def test_text_that_starts_like_a_packed_file(read):
    assert list(read("BZh1,BZh2\n1,2\n")) == ["BZh1", "BZh2"]


def test_values_that_look_like_a_files_own_marks(read, tmp_path):
    frame = pd.DataFrame({"n": [1, 2], "t": "HEADER RECORD*******MEMBER  HEADER RECORD!!!!!!!"})
    pyreadstat.write_xport(frame, str(path := tmp_path / "made"))
    assert read(path.read_bytes(), "a.xpt").t.tolist() == frame.t.tolist()
    frame.to_stata(path, version=118, data_label="a <map> of Peru", convert_strl=["t"])
    assert read(path.read_bytes(), "a.dta").t.tolist() == frame.t.tolist()


def test_made_sas_file_is_one_that_pandas_reads_too():
    content = io.BytesIO(sas7bdat(21974, "MONYY", "Zürich".encode(), UTF_8))
    frame = pd.read_sas(content, format="sas7bdat", encoding="infer")
    assert frame.iloc[0].tolist() == [LEAP_DAY, "Zürich"]


@pytest.mark.parametrize(
    ("formats", "number", "expected"),
    [
        ("DATE MONYY MMYY MMYYS YYMM YYMON YYQ YYQRC YEAR QTR MONTH MONNAME DAY", 21974, LEAP_DAY),
        ("DOWNAME WEEKDAY WEEKV WORDDATX JULIAN JULDAY NLDATEYM EURDFMY", 21974, LEAP_DAY),
        ("DATETIME DTMONYY DTYEAR DTYYQC E8601DZ NLDATM DEUDFDT", 21974 * 86400, LEAP_DAY),
        ("TIME HOUR MMSS E8601TZ NLTIME", 3661, datetime.time(1, 1, 1)),
        ("BEST DOLLAR COMMA PERCENT YEN WORDS YEARS DAYGROUP", 21974, 21974),
    ],
)
def test_sas_display_formats(read, formats, number, expected):
    for shown in formats.split():
        frame = read(sas7bdat(number, shown, "Zürich".encode(), UTF_8), "a.sas7bdat")
        assert frame.iloc[0].tolist() == [expected, "Zürich"], shown


@pytest.mark.parametrize("code_page", [UTF_8, 99])  # a wrong one, and one that has no name
@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
def test_sas_code_page_that_cannot_be_read(read, code_page, encoding):
    content = sas7bdat(1, "BEST", "Zürich".encode("cp1252"), code_page)
    with pytest.raises(ValueError, match=r"code page.*encoding=") as error:
        read(content, "a.sas7bdat")
    assert "damaged" not in str(error.value)
    assert read(content, "a.sas7bdat", encoding=encoding).word[0] == "Zürich"


def test_xls_code_page_that_cannot_be_read(read):
    record = b"\x42\0\2\0"
    content = XLS.replace(record + (1200).to_bytes(2, "little"), record + b"\xb5\x01")  # DOS, 437
    with pytest.raises(ValueError, match=r"code page.*Save it again"):
        read(content, "a.xls")
