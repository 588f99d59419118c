"""The times and members of Stata, SPSS and SAS files."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import qrlib

pytestmark = pytest.mark.filterwarnings("error")

MOMENT = pd.Timestamp("2020-02-29 13:14:15.5")
DATE = MOMENT.normalize()
SPSS, SAS = pd.Timestamp("1582-10-14").to_pydatetime(), datetime.datetime(1960, 1, 1)
SPAN = pd.Timedelta(days=3, seconds=7529)


def since(origin, moment):
    return (moment.to_pydatetime() - origin).total_seconds()


@pytest.mark.parametrize(
    ("writer", "shown", "number", "expected"),
    [
        ("sav", "DTIME11", 266729, SPAN),
        ("sav", "DTIME11", 60, pd.Timedelta(minutes=1)),
        ("sav", "TIME8", 266729, SPAN),
        ("sav", "TIME8", -60, pd.Timedelta(minutes=-1)),
        ("sav", "TIME8", 3661, datetime.time(1, 1, 1)),
        ("sav", "ADATE10", since(SPSS, DATE), DATE),
        ("sav", "MOYR8", since(SPSS, DATE), DATE),
        ("sav", "DATETIME23.2", since(SPSS, MOMENT), MOMENT),
        ("xport", "TIME8.", 266729, SPAN),
        ("xport", "YYMMDD10.", 21974, DATE),
        ("xport", "DATETIME20.", since(SAS, MOMENT), MOMENT),
        ("dta", "%tcHH:MM:SS", 266729e3, SPAN),
        ("dta", "%tcHH:MM", 1000 * since(SAS, MOMENT), MOMENT),
        ("dta", "%tc", 1000 * since(SAS, MOMENT), MOMENT),
        ("dta", "%td", 21974, DATE),
        ("dta", "%tdDD/NN/CCYY", 21974, DATE),
        ("dta", "%td", 2936549, datetime.datetime(9999, 12, 31)),
        ("dta", "%ty", 2020, 2020),
    ],
)
def test_times_are_whole_and_may_be_missing(tmp_path, writer, shown, number, expected):
    frame = pd.DataFrame({"some": [number, np.nan], "none": np.nan, "id": [1, 2]})
    write = getattr(pyreadstat, f"write_{writer}")
    write(frame, str(path := tmp_path / "a"), variable_format={"some": shown, "none": shown})
    read = qrlib.read_table(path.rename(path.with_suffix(f".{writer}")))
    assert read.some[0] == expected and pd.isna(read.some[1])
    assert read.none.isna().all() and (read.none.dtype.kind in "mM") == (shown != "%ty")


@pytest.mark.parametrize("version", [5, 8])
def test_transport_file_of_two_members(read, tmp_path, version):
    tables = {"ONE": {"x": [1.5, 2.5, 4.5], "y": [1, 2, 7]}, "TWO": {"z": [3.5, 9.5]}}
    content = b""
    for name, table in tables.items():
        path = tmp_path / "member.xpt"
        pyreadstat.write_xport(
            pd.DataFrame(table), str(path), table_name=name, file_format_version=version
        )
        content += path.read_bytes()[240 if content else 0 :]
    with pytest.warns(UserWarning, match="'ONE', 'TWO', 'ONE' was read"):
        assert read(content, "a.xpt").to_dict("list") == tables["ONE"]
    assert read(content, "a.xpt", sheet="TWO").to_dict("list") == tables["TWO"]
