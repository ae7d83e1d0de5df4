"""Workbooks, Stata, SPSS and Parquet files."""

from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error::gmmlate.errors.GmmlateWarning")

CLEAN = pd.DataFrame({"y": [0.1, -2.5e-9, np.nan, 4.0], "d": [1, 0, 1, 0], "g": ["a", "Zürich", "a", "b"]})
WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False),
    "dta": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: CLEAN.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(CLEAN, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(CLEAN, str(path), compress=True),
    "parquet": CLEAN.to_parquet,
    "rds": lambda path: rdata.write_rds(path, CLEAN.astype({"g": object})),
    "RData": lambda path: rdata.write_rda(path, {"x": CLEAN.astype({"g": object})}),
}


def values(frame):
    return {name: [None if pd.isna(value) else value for value in frame[name].tolist()] for name in frame}


def workbook(tmp_path, merged=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("extension", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, extension):
    path = tmp_path / f"Zoë's data.{extension}"
    WRITERS[extension](path)
    frame = read(path)
    assert values(frame) == values(CLEAN)
    assert frame.index.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("extension", WRITERS)
def test_a_damaged_file_is_refused(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    WRITERS[extension](path)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-60], b"y,d\n1,0\n"):
        path.write_bytes(content)
        with pytest.raises(GmmlateError, match="cut off"):
            read(path)


def test_the_content_outranks_the_extension(tmp_path):
    WRITERS["xlsx"](tmp_path / "data.xlsx")
    assert values(read((tmp_path / "data.xlsx").rename(tmp_path / "data.csv"))) == values(CLEAN)


def test_an_untidy_sheet(tmp_path):
    rows = [
        [],
        ["Results"],
        [None, " y ", None, "treated", "code", "group"],
        [None, 1.234, None, True, "9007199254740993", "a"],
        [None, " 1.000,5", None, False, "9007199254740992", None],
        [],
        [None, "#N/A", None, True, None, "b "],
    ]
    assert values(read(workbook(tmp_path, merged="F4:F5", notes=[["Read me"], ["first"]], data=rows))) == {
        "y": [1.234, 1000.5, None],
        "treated": ["True", "False", "True"],
        "code": [2**53 + 1, 2**53, None],
        "group": ["a", "a", "b"],
    }


def test_codes_in_a_sheet(tmp_path):
    with pytest.warns(GmmlateWarning, match="'7' on row 3"):
        assert read(workbook(tmp_path, data=[["g", "y"], ["007", 1], [7, 2]]))["g"].tolist() == ["007", "7"]
    with pytest.warns(GmmlateWarning, match="only 15 digits"):
        read(workbook(tmp_path, data=[["g", "y"], [2**53, 1], [2**53 + 1, 2]]))


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path, first=[["y", "d"], [1, 0]], second=[["y", "d"], [2, 1]])
    assert values(read(path, table="second")) == {"y": [2], "d": [1]}
    with pytest.raises(GmmlateError, match=r"several tables.*'first'.*'second'.*table='first' \(--table first\)"):
        read(path)
    with pytest.raises(GmmlateError, match="Did you mean 'second'"):
        read(path, table="secnd")
    with pytest.raises(GmmlateError, match=r"no table.*'notes'.*'blank'"):
        read(workbook(tmp_path, notes=[["Read me"]], blank=[]))


def test_stata_labels_and_missing_codes(tmp_path):
    frame = pd.DataFrame({"y": [1.5, "a", "z"], "g": [1, 2, 3], "text": ["NA", "", " "]})
    labels = {"g": {1: "same", 2: "same"}}
    pyreadstat.write_dta(
        frame, str(tmp_path / "data.dta"), variable_value_labels=labels, missing_user_values={"y": ["a", "z"]}
    )
    expected = {"y": [1.5, None, None], "g": [1, 2, 3], "text": ["NA", None, None]}
    assert values(read(tmp_path / "data.dta")) == expected


def test_stata_small_integers_and_old_code_pages(tmp_path):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame({"d": pd.array([1, None], "Int8"), "g": ["Łódź".encode("cp1250").decode("latin-1"), "b"]})
    frame.to_stata(path, write_index=False, version=114)
    frame = read(path, encoding="windows-1250")
    assert values(frame) == {"d": [1, None], "g": ["Łódź", "b"]}
    assert frame["d"].dtype == "Int64"


def test_spss_labels_and_missing_values(tmp_path):
    frame = pd.DataFrame({"y": [1.5, -9, 98], "g": [1, 2, 3], "text": ["a", "", "refused"]})
    missing = {"y": [-9, {"lo": 97, "hi": 99}], "text": ["refused"]}
    labels = {"g": {1: "same", 2: "same"}}
    pyreadstat.write_sav(frame, str(tmp_path / "data.sav"), variable_value_labels=labels, missing_ranges=missing)
    assert values(read(tmp_path / "data.sav")) == {"y": [1.5, None, None], "g": [1, 2, 3], "text": ["a", None, None]}


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.RangeIndex(5, 7, name="id"), {"id": [5, 6]}),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)], names=["g", None]), {"g": ["a", "a"]}),
        (pd.Index([3, 3]), {}),
    ],
)
def test_a_named_parquet_index_becomes_columns(tmp_path, index, columns):
    pd.DataFrame({"y": [0.5, 1.5]}, index=index).to_parquet(tmp_path / "data.parquet")
    assert values(read(tmp_path / "data.parquet")) == {"y": [0.5, 1.5], **columns}


def test_parquet_types(tmp_path):
    table = {
        "signed": [2**53 + 1, None],
        "unsigned": pa.array([2**64 - 1, None], pa.uint64()),
        "amount": [Decimal("0.10"), None],
        "code": [Decimal(10**20 + 1), None],
        "short code": [Decimal(2**53 + 1), None],
        "treated": [True, None],
        "group": pa.array(["a", None]).dictionary_encode(),
    }
    pyarrow.parquet.write_table(pa.table(table), tmp_path / "data.parquet")
    firsts = [2**53 + 1, 2**64 - 1, 0.1, str(10**20 + 1), 2**53 + 1, True, "a"]
    assert list(values(read(tmp_path / "data.parquet")).values()) == [[first, None] for first in firsts]
