"""R files, written here byte by byte so that they can hold what R and haven write."""

import gzip
import struct

import pandas as pd
import pytest

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error")

NA = -(2**31)
NA_REAL = struct.unpack(">d", bytes.fromhex("7ff00000000007a2"))[0]
LOGICAL, INTEGER, REAL, STRING, LIST = 10, 13, 14, 16, 19
UTF8 = 8 << 12


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def characters(text):
    if text is None:
        return ints(9, -1)
    content, flags = (text, 0) if isinstance(text, bytes) else (text.encode(), UTF8)
    return ints(9 | flags, len(content)) + content


def pairlist(entries):
    return b"".join(ints(2 | 1 << 10, 1) + characters(name) + value for name, value in entries.items()) + ints(254)


def vector(kind, items, classes=(), **attributes):
    if classes:
        attributes["class"] = vector(STRING, classes)
    pack = {REAL: struct.Struct(">d").pack, STRING: characters, LIST: bytes}.get(kind, ints)
    head = ints(kind | bool(classes) << 8 | bool(attributes) << 9, len(items))
    return head + b"".join(map(pack, items)) + (pairlist(attributes) if attributes else b"")


def tibble(**columns):
    return vector(LIST, list(columns.values()), ["tbl_df", "tbl", "data.frame"], names=vector(STRING, list(columns)))


@pytest.fixture
def save(tmp_path):
    def save(**objects):
        path = tmp_path / "data.rda"
        path.write_bytes(gzip.compress(b"RDX2\nX\n" + ints(2, 0x40300, 0x20300) + pairlist(objects)))
        return path

    return save


def values(series):
    return [None if pd.isna(value) else value for value in series.tolist()]


BIG = [struct.unpack(">d", struct.pack(">q", number))[0] for number in (2**53 + 1, -(2**63), 7)]
COLUMNS = {
    "logical": (vector(LOGICAL, [1, NA, 0]), [True, None, False]),
    "integer": (vector(INTEGER, [-1, NA, 3]), [-1, None, 3]),
    "real": (vector(REAL, [0.1, NA_REAL, 3]), [0.1, None, 3]),
    "text": (vector(STRING, ["NA", None, "é"]), ["NA", None, "é"]),
    "factor": (vector(INTEGER, [2, NA, 1], ["factor"], levels=vector(STRING, ["a", "b"])), ["b", None, "a"]),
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
    "integer64": (vector(REAL, BIG, ["integer64"]), [2**53 + 1, None, 7]),
    "date": (vector(REAL, [1, NA_REAL], ["Date"]), [pd.Timestamp("1970-01-02"), None]),
    "scaled": (vector(REAL, [1, 2, 3], dim=vector(INTEGER, [3, 1])), [1, 2, 3]),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns(save, kind):
    written, expected = COLUMNS[kind]
    assert values(read(save(x=tibble(v=written)))["v"]) == expected


def test_a_factor_keeps_its_levels_in_order(save):
    factor = vector(INTEGER, [2], ["ordered", "factor"], levels=vector(STRING, ["low", "high"]))
    assert read(save(x=tibble(v=factor)))["v"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)


def test_odd_columns_do_not_stop_the_rest(save):
    matrix = vector(REAL, [1, 2, 3, 4], dim=vector(INTEGER, [2, 2]))
    with pytest.warns(GmmlateWarning, match="'nested' was left out"):
        frame = read(save(x=tibble(m=matrix, nested=vector(LIST, [matrix, matrix]))))
    assert frame.to_dict("list") == {"m.1": [1, 2], "m.2": [3, 4]}


def test_text_without_an_encoding(save):
    path = save(x=tibble(g=vector(STRING, ["Plzeň".encode("cp1250")])))
    assert read(path, encoding="cp1250")["g"].tolist() == ["Plzeň"]
    assert read(path)["g"].tolist() == [r"Plze\xf2"]


def test_choosing_a_data_frame(save):
    one, two, seed = tibble(y=vector(REAL, [1])), tibble(y=vector(REAL, [2])), vector(INTEGER, [1])
    assert read(save(seed=seed, one=one))["y"].tolist() == [1]
    path = save(one=one, waves=vector(LIST, [two], names=vector(STRING, ["two"])))
    assert read(path, table="waves.two")["y"].tolist() == [2]
    with pytest.raises(GmmlateError, match=r"several tables.*'one'.*'waves.two'.*table='one' \(--table one\)"):
        read(path)
    with pytest.raises(GmmlateError, match=r"no table.*'seed' \(vector\)"):
        read(save(seed=seed))
    with pytest.raises(GmmlateError, match="holds nothing"):
        read(save())


def test_a_fully_labelled_haven_column_is_a_categorical_of_its_labels(save):
    labels = vector(REAL, [1, 2, 5], names=vector(STRING, ["north", "other", "other"]))
    column = read(save(x=tibble(g=vector(REAL, [5, 1, NA_REAL, 2], ["haven_labelled"], labels=labels))))["g"]
    assert column.dtype == "category" and values(column) == ["other (5)", "north", None, "other (2)"]
