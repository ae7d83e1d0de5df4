"""Undecodable text, single precision and codes keep their meaning from the file to the fit."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import rdata
from file_samples import PYREADSTAT_WRITERS, WRITERS

import gmmlate

without_warnings = pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")

# A file is written with the placeholder, which is then overwritten by as many bytes that are not UTF-8.
PLACEHOLDER = "Q" * 12
UNDECODABLE = b"\xff\xd8\xff\xe1\x81\x8d\x90\xfe\xc0\xf5\x9d\xc3"


def write_uncompressed_rds(frame, path):
    with_plain_text = frame.astype({"town": object, "nöte": object})
    rdata.write_rds(path, with_plain_text, compression=None)


UNCOMPRESSED_WRITERS = {
    "dta": WRITERS["dta"],
    "sav": WRITERS["sav"],
    "rds": write_uncompressed_rds,
    "parquet": lambda frame, path: frame.to_parquet(path, compression=None),
    "csv": WRITERS["csv"],
}


@pytest.mark.parametrize("extension", UNCOMPRESSED_WRITERS)
def test_undecodable_text_changes_no_number_or_is_refused_with_advice_that_works(tmp_path, pupils, extension):
    path = tmp_path / f"data.{extension}"
    UNCOMPRESSED_WRITERS[extension](pupils.assign(nöte=PLACEHOLDER), path)
    content = path.read_bytes().replace(PLACEHOLDER.encode(), UNDECODABLE)
    path.write_bytes(content)

    if extension in ("dta", "sav", "parquet"):
        with pytest.raises(gmmlate.GmmlateError, match=r"encoding=.*columns="):
            gmmlate.read(path)
        frame = gmmlate.read(path, columns=list(pupils))
    else:
        frame = gmmlate.read(path)

    formula = "y ~ [d ~ by(z1, town)]"
    from_file = gmmlate.fit(formula, frame)
    expected = gmmlate.fit(formula, pupils)
    pd.testing.assert_frame_equal(from_file.tidy(), expected.tidy())


@without_warnings
def test_a_parquet_column_of_bytes(tmp_path, pupils):
    path = tmp_path / "data.parquet"
    pyarrow.parquet.write_table(pa.table(pupils.assign(scan=UNDECODABLE)), path)

    frame = gmmlate.read(path)

    assert frame["scan"][0] == UNDECODABLE
    assert frame["town"].tolist() == pupils["town"].tolist()


@pytest.mark.parametrize("extension", ["dta", "parquet", "sav"])
def test_single_precision_values_are_exact(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    values = np.float32([0.1, 1 / 3, 2**24 + 2, np.nan])
    UNCOMPRESSED_WRITERS[extension](pd.DataFrame({"x": values}), path)

    column = gmmlate.read(path)["x"]

    # SPSS has only doubles.
    expected_dtype = "float64" if extension == "sav" else "float32"
    assert column.dtype == expected_dtype
    np.testing.assert_array_equal(column.to_numpy(float), values.astype(float))


@pytest.mark.parametrize(
    ("extension", "dtype", "first_code"),
    [
        ("dta", "float32", 2**24),
        ("parquet", "float32", 2**24),
        ("sav", "float64", 2**53),
    ],
)
def test_codes_beyond_the_stored_precision_earn_a_warning(tmp_path, pupils, extension, dtype, first_code):
    path = tmp_path / f"data.{extension}"
    codes = (first_code + pupils["room"]).astype(dtype)
    UNCOMPRESSED_WRITERS[extension](pupils.assign(room=codes), path)

    fit = gmmlate.fit("y ~ [d ~ z1]", gmmlate.read(path), cluster="room")

    about_rooms = [warning for warning in fit.warnings if "'room'" in warning]
    assert any("may have merged" in warning for warning in about_rooms)


@without_warnings
@pytest.mark.parametrize("extension", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "codes",
    [
        ["01", "02", "42"],
        ["11", "31-33", "42"],
        ["00", "10", "20"],
        ["06037", "36061"],
    ],
)
def test_codes_in_digits_stay_text(tmp_path, extension, codes):
    path = tmp_path / f"data.{extension}"
    written = pd.DataFrame({"sector": [*codes, None], "y": 0.5, "count": 0})
    WRITERS[extension](written, path)

    pd.testing.assert_frame_equal(gmmlate.read(path), written)


@pytest.mark.parametrize("extension", ["dta", "sav"])
def test_a_fully_labelled_column_is_a_category(tmp_path, pupils, extension):
    path = tmp_path / f"data.{extension}"
    unlabelled = pupils[["y", "d", "z1", "w", "year"]]
    labels = {
        "w": {1: "north", 2: "other", 3: "other"},
        "year": {39: "39 or more"},
        "d": {0: "no", 1: "yes"},
    }
    PYREADSTAT_WRITERS[extension](unlabelled, str(path), variable_value_labels=labels)

    labelled = gmmlate.read(path)

    assert list(labelled.select_dtypes("category")) == ["d", "w"]

    with_dummies = gmmlate.fit("y ~ w + year + [d ~ z1]", labelled)
    expected_with_dummies = gmmlate.fit("y ~ C(w) + year + [d ~ z1]", unlabelled)
    pd.testing.assert_frame_equal(with_dummies.wald, expected_with_dummies.wald)

    with_slope = gmmlate.fit("y ~ I(w) + [d ~ z1]", labelled)
    expected_with_slope = gmmlate.fit("y ~ w + [d ~ z1]", unlabelled)
    pd.testing.assert_frame_equal(with_slope.wald, expected_with_slope.wald)
