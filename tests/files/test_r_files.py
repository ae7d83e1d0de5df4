"""R files: some that R itself wrote, and others that are written here byte by byte."""

import gzip
import struct

import pandas as pd
import pytest
from file_samples import MADE_BY_R, as_list
from r_bytes import INTEGER, LIST, LOGICAL, NA_INTEGER, NA_REAL, REAL, STRING, tibble, vector, workspace

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def save(tmp_path):
    """Return a function that saves objects in a compressed workspace, as R's save() does, and gives its path."""

    def save_workspace(**objects):
        path = tmp_path / "data.rda"
        path.write_bytes(gzip.compress(workspace(**objects)))
        return path

    return save_workspace


def as_bit64_stores(integer):
    """Return the double that has the same bits as a 64-bit integer."""
    bits = struct.pack(">q", integer)
    return struct.unpack(">d", bits)[0]


# Each entry is a column as R stores it, and the values that must be read from it.
COLUMNS = {
    "logical": (
        vector(LOGICAL, [1, NA_INTEGER, 0]),
        [True, None, False],
    ),
    "integer": (
        vector(INTEGER, [-1, NA_INTEGER, 3]),
        [-1, None, 3],
    ),
    "real": (
        vector(REAL, [0.1, NA_REAL, 3]),
        [0.1, None, 3],
    ),
    "text": (
        vector(STRING, ["NA", None, "é"]),
        ["NA", None, "é"],
    ),
    "factor": (
        vector(INTEGER, [2, NA_INTEGER, 1], ["factor"], levels=vector(STRING, ["a", "b"])),
        ["b", None, "a"],
    ),
    "levels that repeat or are NA": (
        vector(INTEGER, [1, 2, 3], ["factor"], levels=vector(STRING, ["a", "a", None])),
        ["a (1)", "a (2)", None],
    ),
    "haven": (
        vector(
            REAL,
            [1, -9, 98],
            ["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"],
            labels=vector(REAL, [1], names=vector(STRING, ["yes"])),
            na_values=vector(REAL, [-9]),
            na_range=vector(REAL, [97, 99]),
        ),
        ["yes", None, None],
    ),
    "integer64": (
        vector(REAL, [as_bit64_stores(integer) for integer in (2**53 + 1, -(2**63), 7)], ["integer64"]),
        [2**53 + 1, None, 7],
    ),
    "date": (
        vector(REAL, [1, NA_REAL], ["Date"]),
        [pd.Timestamp("1970-01-02"), None],
    ),
    "scaled": (
        vector(REAL, [1, 2, 3], dim=vector(INTEGER, [3, 1])),
        [1, 2, 3],
    ),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns(save, kind):
    stored, expected = COLUMNS[kind]

    frame = read(save(x=tibble(v=stored)))

    assert as_list(frame["v"]) == expected


def test_a_factor_keeps_its_levels_in_order(save):
    factor = vector(INTEGER, [2], ["ordered", "factor"], levels=vector(STRING, ["low", "high"]))

    frame = read(save(x=tibble(v=factor)))

    assert frame["v"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)


def test_odd_columns_do_not_stop_the_rest(save):
    matrix = vector(REAL, [1, 2, 3, 4], dim=vector(INTEGER, [2, 2]))
    list_column = vector(LIST, [matrix, matrix])
    path = save(x=tibble(m=matrix, nested=list_column))

    with pytest.warns(GmmlateWarning, match="'nested' was left out"):
        frame = read(path)

    assert frame.to_dict("list") == {"m.1": [1, 2], "m.2": [3, 4]}


def test_text_without_an_encoding(save):
    towns = vector(STRING, ["Plzeň".encode("cp1250")])
    path = save(x=tibble(g=towns))

    assert read(path, encoding="cp1250")["g"].tolist() == ["Plzeň"]
    assert read(path)["g"].tolist() == [r"Plze\xf2"]


def test_choosing_a_data_frame(save):
    first_frame = tibble(y=vector(REAL, [1]))
    second_frame = tibble(y=vector(REAL, [2]))
    seed = vector(INTEGER, [1])

    one_table = save(seed=seed, one=first_frame)
    assert read(one_table)["y"].tolist() == [1]

    waves = vector(LIST, [second_frame], names=vector(STRING, ["two"]))
    two_tables = save(one=first_frame, waves=waves)
    assert read(two_tables, table="waves.two")["y"].tolist() == [2]
    with pytest.raises(GmmlateError, match=r"several tables.*'one'.*'waves.two'.*table='one' \(--table one\)"):
        read(two_tables)

    with pytest.raises(GmmlateError, match=r"no table.*'seed' \(vector\)"):
        read(save(seed=seed))
    with pytest.raises(GmmlateError, match="holds nothing"):
        read(save())


def test_a_fully_labelled_haven_column_is_a_categorical_of_its_labels(save):
    labels = vector(REAL, [1, 2, 5], names=vector(STRING, ["north", "other", "other"]))
    labelled = vector(REAL, [5, 1, NA_REAL, 2], ["haven_labelled"], labels=labels)

    column = read(save(x=tibble(g=labelled)))["g"]

    assert column.dtype == "category"
    assert as_list(column) == ["other (5)", "north", None, "other (2)"]


def test_r_times_without_a_zone_say_so(tmp_path):
    times = vector(REAL, [3_600], ["POSIXct", "POSIXt"], tzone=vector(STRING, [""]))
    path = tmp_path / "t.rda"
    path.write_bytes(workspace(x=tibble(t=times)))

    with pytest.warns(GmmlateWarning, match="'t' holds times with no known time zone"):
        frame = read(path)

    assert frame["t"][0] == pd.Timestamp("1970-01-01 01:00")


@pytest.mark.parametrize("name", ["workspace.RData", "as_text.RData"])
def test_a_workspace_that_rdata_cannot_parse_is_not_called_damaged(name):
    with pytest.raises(GmmlateError, match=r"saveRDS") as caught:
        read(MADE_BY_R / name)

    assert "damaged" not in str(caught.value)


def test_rs_compact_vectors_zones_and_labels():
    frame = read(MADE_BY_R / "kinds.rds")

    assert frame["falling"].tolist() == [6, 5, 4, 3, 2, 1]
    assert as_list(frame["whole"]) == ["1", None, "100000", "4", "4", "-2"]
    assert as_list(frame["real"]) == ["0.3", None, "1e+05", "123456", "1e-05", "2.5"]
    assert str(frame["filed"][0]) == "2021-06-30 21:30:00-07:00"
    assert frame["day"][0] == pd.Timestamp("2021-06-30")
    assert frame.attrs["variable_labels"] == {"hours": "Hours a week"}
    assert frame["hours"].isna().sum() == 1
