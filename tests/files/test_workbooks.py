"""Untidy sheets, codes in a sheet, and the choice among several sheets."""

import warnings

import openpyxl
import pytest
from file_samples import as_lists

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error::gmmlate.errors.GmmlateWarning")


def write_workbook(folder, merged_range=None, **rows_by_sheet):
    """Write a workbook with these sheets, in each of which the range is merged, and return its path."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in rows_by_sheet.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merged_range:
            sheet.merge_cells(merged_range)
    path = folder / "book.xlsx"
    book.save(path)
    return path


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
    notes = [["Read me"], ["first"]]
    path = write_workbook(tmp_path, merged_range="F4:F5", notes=notes, data=rows)

    frame = read(path)

    assert as_lists(frame) == {
        "y": [1.234, 1000.5, None],
        "treated": ["True", "False", "True"],
        "code": [2**53 + 1, 2**53, None],
        "group": ["a", "a", "b"],
    }


def test_codes_in_a_sheet(tmp_path):
    text_beside_number = write_workbook(tmp_path, data=[["g", "y"], ["007", 1], [7, 2]])
    with pytest.warns(GmmlateWarning, match="'7' on row 3"):
        frame = read(text_beside_number)
    assert frame["g"].tolist() == ["007", "7"]

    too_long = write_workbook(tmp_path, data=[["g", "y"], [2**53, 1], [2**53 + 1, 2]])
    with pytest.warns(GmmlateWarning, match="only 15 digits"):
        read(too_long)
    with warnings.catch_warnings(action="error", category=GmmlateWarning):
        read(too_long, columns=["y"])


def test_choosing_a_sheet(tmp_path):
    two_tables = write_workbook(tmp_path, first=[["y", "d"], [1, 0]], second=[["y", "d"], [2, 1]])
    assert as_lists(read(two_tables, table="second")) == {"y": [2], "d": [1]}
    with pytest.raises(GmmlateError, match=r"several tables.*'first'.*'second'.*table='first' \(--table first\)"):
        read(two_tables)
    with pytest.raises(GmmlateError, match="Did you mean 'second'"):
        read(two_tables, table="secnd")

    no_table = write_workbook(tmp_path, notes=[["Read me"]], blank=[])
    with pytest.raises(GmmlateError, match=r"no table.*'notes'.*'blank'"):
        read(no_table)
