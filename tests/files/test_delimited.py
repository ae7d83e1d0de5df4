"""Delimited text files, as people and spreadsheets save them."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from file_samples import as_lists

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "y,d,école\n1234.5,1,Zürich\n-0.25,0,São Paulo\n3,1,Zürich\n"
CLEAN_VALUES = {"y": [1234.5, -0.25, 3.0], "d": [1, 0, 1], "école": ["Zürich", "São Paulo", "Zürich"]}
SEMICOLONS = CLEAN.replace(",", ";")
DECIMAL_COMMAS = SEMICOLONS.replace(".", ",")


@pytest.fixture
def load(tmp_path):
    """Return a function that saves text or bytes as a file, reads it, and gives each column as a list."""

    def save_and_read(content, name="data.csv", **options):
        if isinstance(content, str):
            content = content.encode()
        path = tmp_path / name
        path.write_bytes(content)
        return as_lists(read(path, **options))

    return save_and_read


def table_of(*cells, separator=","):
    """Return the text of a table with these cells in column g, and ones in column d."""
    header = f"g{separator}d\n"
    rows = [f"{cell}{separator}1\n" for cell in cells]
    return header + "".join(rows)


RESPELLINGS = {
    "clean": CLEAN,
    "utf-8-sig": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-le": CLEAN.encode("utf-16-le"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   ").replace("São Paulo", '"São Paulo"'),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": DECIMAL_COMMAS,
    "thousands points": DECIMAL_COMMAS.replace("1234", "1.234"),
    "thousands spaces": DECIMAL_COMMAS.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "dollars": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "-$0.25").replace("\n3", "\n$ 3"),
    "euros": DECIMAL_COMMAS.replace(";1;", "\u00a0€;1;").replace(";0;", " €;0;"),
    "typographic minus": CLEAN.replace("-", "−"),
    "title": "Results\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "title as wide as the table": "Results, wave 1, final\n\n" + CLEAN,
    "title wider than the table": "# one, two, three, four\n" + CLEAN,
    "title with commas over semicolons": "Results, wave 1\n" + DECIMAL_COMMAS,
    "export details": "Exported:,2024-01-05\nRows:,3\n" + CLEAN,
    "names of groups of columns": "outcomes,,place\n" + CLEAN,
    "empty rows": CLEAN.replace("\n-", "\n\n,,\n   \n,\n-") + ",,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "separator after the names": CLEAN.replace("école", "école,"),
    "separator after the rows": CLEAN.replace("\n", ",\n").replace("école,", "école"),
    "padding": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "padded quotes": CLEAN.replace("São Paulo", ' "São Paulo" '),
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace("ü", "u\u0308", 1),
}


@pytest.mark.parametrize("variant", RESPELLINGS)
def test_same_as_the_clean_file(load, variant):
    name = "data.CSV.gz" if variant == "gzip" else "data.csv"

    assert load(RESPELLINGS[variant], name) == CLEAN_VALUES


def test_a_guessed_code_page_is_named(load):
    with pytest.warns(GmmlateWarning, match="cp1252.*--encoding"):
        western = load(CLEAN.encode("cp1252"))
    assert western == CLEAN_VALUES

    with pytest.warns(GmmlateWarning, match="cp1252.*--encoding"):
        euros = load(table_of("€5.25", "€7").encode("cp1252"))
    assert euros["g"] == [5.25, 7]

    # The wrong code page garbles the names, but keeps them apart.
    cities = ["Москва", "Новосибирск", "Нижний Новгород", "Екатеринбург", "Ђ"]
    with pytest.warns(GmmlateWarning, match="--encoding"):
        garbled = load(table_of(*cities).encode("cp1251"))
    assert len(set(garbled["g"])) == len(cities)

    polish = load(table_of("Łódź").encode("cp1250"), encoding="cp1250")
    assert polish["g"] == ["Łódź"]


def test_floats_round_trip(load):
    rng = np.random.default_rng(0)
    mantissas = rng.normal(size=3000)
    exponents = rng.integers(-300, 300, size=3000)
    values = mantissas * 10.0**exponents
    with_points = pd.DataFrame({"y": values, "d": 1}).to_csv(index=False)
    with_commas = with_points.replace(",", ";").replace(".", ",")

    assert load(with_points)["y"] == values.tolist()
    assert load(with_commas)["y"] == values.tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", "NA", ".", "#N/A", "", "n/a", ".a", "#DIV/0!"], [1.5] + [None] * 7),
        (["-3", "+4", "05"], [-3, 4, 5]),
        (["1.5", "-inf"], [1.5, -np.inf]),
        (["1.5", "1.50", "0.25"], [1.5, 1.5, 0.25]),
        (["9007199254740993", "9007199254740992", "NA"], [2**53 + 1, 2**53, None]),
        (["9007199254740993.0", "9007199254740992.0"], [2**53 + 1, 2**53]),
        (["-99999999999999999998", "99999999999999999999", "NA"], ["-99999999999999999998", "9" * 20, None]),
        (["9007199254740993", "9007199254740992", "-1e+05"], ["9007199254740993", "9007199254740992", "-1e+05"]),
        (["100000000000000000000", "3"], [1e20, 3.0]),
        (["5%", "-7.5 %", ""], [5, -7.5, None]),
        (["Total", "a", "Total"], ["Total", "a", "Total"]),
        (["0x10", "16"], ["0x10", "16"]),
        (["yes", "NA", "no"], ["yes", None, "no"]),
        (["None", "Some", ""], ["None", "Some", None]),
        (["1.5", "about 2", "(3)"], ["1.5", "about 2", "(3)"]),
        (['"a\nb"', '"c, ""d"""'], ["a\nb", 'c, "d"']),
    ],
)
def test_values_of_a_column(load, cells, expected):
    table = load(table_of(*cells))

    assert table == {"g": expected, "d": [1] * len(cells)}


@pytest.mark.parametrize(
    ("content", "expected", "message"),
    [
        (table_of("007", "7", "NA"), ["007", "7", None], "'7' on line 3 and also '007'"),
        (table_of("1.1", "1.10"), ["1.1", "1.10"], "different codes"),
        (table_of("1E3", "1000"), ["1E3", "1000"], "different codes"),
        (table_of("US", "NA", "FR"), ["US", "NA", "FR"], "'NA' on line 3.*read as a code"),
        ("g,d\nnorth,1\n\nNA,1\n", ["north", None], "'NA' on line 4.*read as missing"),
        (table_of("1,234", "5", separator=";"), ["1,234", "5"], "'1,234' on line 2.*stays text.*--decimal"),
        (table_of("1.234", "5", separator=";"), [1.234, 5], "read as a decimal mark"),
        ("g;y\n1.234;0,5\n5;1,5\n", [1234, 5], "read as a thousands separator"),
        (table_of("5%", "7%", "0.1"), ["5%", "7%", "0.1"], "not a plain number"),
        (table_of("$5", "€7"), ["$5", "€7"], "not a plain number"),
        (table_of("$5", "$7", "free"), ["$5", "$7", "free"], "'free' on line 4.*categories"),
        (table_of("0,5", "", "1,5", "?", separator=";"), ["0,5", None, "1,5", "?"], "'\\?' on line 5.*categories"),
        (table_of("0,5", "1,5", "2.5", separator=";"), ["0,5", "1,5", "2.5"], "'2.5' on line 4"),
        (table_of("a", "b", "Total"), ["a", "b"], "'Total' on line 4"),
        ("g,y\nkg,m\n1,2\n3,4\n", [1, 3], "line 2.*units"),
        ('y,g\n1,"\n2,"\n3,a\n', ["2,", "a"], "joins 2 lines"),
        ("a,b,c\n1,2,3\n\ng,x,y,z\n4,5,6,7\n8,9,1,2\n3,4,5,6\n", [4, 8, 3], "line 4.*skipped"),
    ],
)
def test_an_ambiguous_reading_is_announced(load, content, expected, message):
    with pytest.warns(GmmlateWarning, match=message):
        table = load(content)

    assert table["g"] == expected


def test_other_columns_or_the_user_settle_the_decimal_mark(load):
    beside_decimal_comma = "g;y\n1,234;0,5\n"
    assert load(beside_decimal_comma)["g"] == [1.234]

    beside_decimal_point = 'g,y\n"1,234",0.5\n'
    assert load(beside_decimal_point)["g"] == [1234]

    comma_separated = table_of("1.234")
    assert load(comma_separated)["g"] == [1.234]

    ambiguous = table_of("1,234", separator=";")
    assert load(ambiguous, decimal=",")["g"] == [1.234]
    assert load(ambiguous, decimal=".")["g"] == [1234]

    with pytest.warns(GmmlateWarning, match="no number with the decimal mark"):
        with_wrong_mark = load(table_of("1.5"), decimal=",")
    assert with_wrong_mark["g"] == ["1.5"]


def test_one_warning_serves_many_columns(load):
    with pytest.warns(GmmlateWarning, match="same holds for 'b', 'c'") as caught:
        load("a,b,c,y\nu,v,w,1\nNA,NA,NA,2\n")

    assert len(caught) == 1
    # The warning points at the line that called read.
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "footer",
    [
        "Total,78,6",
        ",78,6",
        "Sum:,78,6\nMean,6.5,0.5\nSource: BLS,,",
        ",78,6\nSource,,",
    ],
)
@pytest.mark.parametrize("columns", [None, ["y"]])
def test_rows_that_sum_up_the_table_are_left_out(load, footer, columns):
    numbers = list(range(1, 13))
    header = "id,y,d\n"
    rows = "".join(f"{number},{number},{number % 2}\n" for number in numbers)

    with pytest.warns(GmmlateWarning):
        with_footer = load(header + rows + footer, columns=columns)
    assert with_footer["y"][:12] == numbers
    # A note below an unlabelled row of sums may stay, as a row without values.
    assert not any(with_footer["y"][12:])

    with pytest.warns(GmmlateWarning):
        with_sums_on_top = load(header + "All,78,6\n" + rows)
    assert with_sums_on_top["y"] == numbers


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_the_sample_for_the_encoding_may_end_anywhere(load, monkeypatch, encoding):
    cells = ["Zürich €"] * 9
    content = table_of(*cells).encode(encoding)

    for sample_bytes in range(40, 48):
        monkeypatch.setattr("gmmlate.files.text_file.ENCODING_SAMPLE_BYTES", sample_bytes)
        assert load(content)["g"] == cells


def test_names(load):
    untidy_names = ',"wage\n(€)", a_%&# ,=x\n0,1,2,3\n'
    assert list(load(untidy_names)) == ["column_1", "wage (€)", "a_%&#", "=x"]

    years_as_names = "id,2019,2020\na,1,2\nb,3,4\n"
    assert load(years_as_names)["2020"] == [2, 4]

    row_names_from_r = '"y" "g"\n"1" 0.5 "a b"\n"3" 1.5 "c"\n'
    assert load(row_names_from_r) == {"column_1": [1, 3], "y": [0.5, 1.5], "g": ["a b", "c"]}

    single_column = "y\n1.5\n2\n"
    assert load(single_column) == {"y": [1.5, 2.0]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "no values"),
        ("y,d\n", "no rows"),
        ("y,d,y \n1,2,3\n", "Columns 1 and 3 are both named 'y'"),
        ("1.5,0,a\n2.5,1,b\n", "line 1 holds data"),
        ("y,d\n1,0\n2,5,1\n3,1\n", "Line 3 has 3 fields where the table has 2"),
        ("y,d\n1,5,0\n2,7,1\n1,5,1\n", "Line 2 has 3 fields"),
        ("y,d,z\n1,0\n2,1\n", "Line 2 has 2 fields where the table has 3"),
        ("y,d,z\n" + "1,0,1\n" * 500 + "2,1", "Line 502 has 2 fields"),
        ('y,g\n1,a\n2,"b\n3,c\n', "quote on line 3 is never closed"),
        ('y,g\n1,"a"\n2,"b', "quote on line 3 is never closed"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off"),
        (bytes(range(256)), "not text"),
        ("<!DOCTYPE html>\n<p>Sign in</p>", "web page"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(load, content, message):
    with pytest.raises(GmmlateError, match=f"data.csv: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "data.pdf"}, "'.pdf' names no known format"),
        ({"name": "data.7z"}, "Unpack it"),
        ({"name": "data.zip"}, "cannot be read as a packed file"),
        ({"table": "x"}, "Leave out table="),
        ({"decimal": ";"}, "decimal must be one of"),
        ({"encoding": "klingon"}, "unknown"),
    ],
)
def test_refused_options(load, options, message):
    with pytest.raises(GmmlateError, match=re.escape(message)):
        load(CLEAN, **options)
