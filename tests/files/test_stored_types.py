"""Text in any encoding, single precision and codes keep their meaning from the file to the fit."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata

import gmmlate

silent = pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
SITES = "y ~ [d ~ by(z1, town)]"
MARK, JUNK = "Q" * 12, b"\xff\xd8\xff\xe1\x81\x8d\x90\xfe\xc0\xf5\x9d\xc3"


def as_bytes(text, encoding):
    """What makes pandas, which writes old Stata files in Latin-1, write this encoding."""
    return text.encode(encoding).decode("latin-1")


@silent
@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("encoding", "towns"), [("utf-8", ["Ávila", "Łódź", "東京"]), ("cp1252", ["Köln", "Cœuvres", "L’Aquila"])]
)
def test_an_old_stata_file_declares_no_encoding_and_takes_the_one_given(tmp_path, version, encoding, towns):
    frame = pd.DataFrame({"town": [as_bytes(town, encoding) for town in towns]})
    frame.to_stata(path := tmp_path / "old.dta", version=version, write_index=False)
    assert gmmlate.read(path, encoding=encoding)["town"].tolist() == towns
    if encoding == "cp1252":
        assert gmmlate.read(path)["town"].tolist() == towns
    else:
        with pytest.raises(gmmlate.GmmlateError, match="encoding="):
            gmmlate.read(path)


UNCOMPRESSED = {
    "dta": lambda frame, path: frame.to_stata(path, version=118, write_index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"town": object, "nöte": object}), compression=None),
    "parquet": lambda frame, path: frame.to_parquet(path, compression=None),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
}


@pytest.mark.parametrize("extension", UNCOMPRESSED)
def test_undecodable_text_changes_no_number_or_is_refused_with_advice_that_works(tmp_path, pupils, extension):
    path = tmp_path / f"data.{extension}"
    UNCOMPRESSED[extension](pupils.assign(nöte=MARK), path)
    path.write_bytes(path.read_bytes().replace(MARK.encode(), JUNK))
    columns = None
    if extension in ("dta", "sav", "parquet"):
        with pytest.raises(gmmlate.GmmlateError, match=r"encoding=.*columns="):
            gmmlate.read(path)
        columns = list(pupils)
    found, expected = gmmlate.fit(SITES, gmmlate.read(path, columns=columns)), gmmlate.fit(SITES, pupils)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


@silent
def test_a_parquet_column_of_bytes(tmp_path, pupils):
    pyarrow.parquet.write_table(pa.table(pupils.assign(scan=JUNK)), tmp_path / "data.parquet")
    assert gmmlate.read(tmp_path / "data.parquet")["scan"][0] == JUNK
    assert gmmlate.read(tmp_path / "data.parquet")["town"].tolist() == pupils["town"].tolist()


@pytest.mark.parametrize("extension", ["dta", "parquet", "sav"])
def test_single_precision_values_are_exact(tmp_path, extension):
    values = np.float32([0.1, 1 / 3, 2**24 + 2, np.nan])
    UNCOMPRESSED[extension](pd.DataFrame({"x": values}), tmp_path / f"data.{extension}")
    column = gmmlate.read(tmp_path / f"data.{extension}")["x"]
    assert column.dtype == ("float64" if extension == "sav" else "float32")  # SPSS has only doubles
    np.testing.assert_array_equal(column.to_numpy(float), values.astype(float))


@pytest.mark.parametrize(("extension", "first"), [("dta", 2**24), ("parquet", 2**24), ("sav", 2**53)])
def test_codes_beyond_the_stored_precision_earn_a_warning(tmp_path, pupils, extension, first):
    codes = (first + pupils["room"]).astype("float64" if extension == "sav" else "float32")
    UNCOMPRESSED[extension](pupils.assign(room=codes), tmp_path / f"data.{extension}")
    fit = gmmlate.fit("y ~ [d ~ z1]", gmmlate.read(tmp_path / f"data.{extension}"), cluster="room")
    assert any("'room'" in warning and "may have merged" in warning for warning in fit.warnings)


@silent
@pytest.mark.parametrize("extension", ["csv", "xlsx"])
@pytest.mark.parametrize("codes", [["01", "02", "42"], ["11", "31-33", "42"], ["00", "10", "20"], ["06037", "36061"]])
def test_codes_in_digits_stay_text(tmp_path, extension, codes):
    path, frame = tmp_path / f"data.{extension}", pd.DataFrame({"sector": [*codes, None], "y": 0.5, "count": 0})
    (frame.to_csv if extension == "csv" else frame.to_excel)(path, index=False)
    pd.testing.assert_frame_equal(gmmlate.read(path), frame)


@pytest.mark.parametrize("extension", ["dta", "sav"])
def test_a_fully_labelled_column_is_a_category(tmp_path, pupils, extension):
    path, frame = tmp_path / f"data.{extension}", pupils[["y", "d", "z1", "w", "year"]]
    labels = {"w": {1: "north", 2: "other", 3: "other"}, "year": {39: "39 or more"}, "d": {0: "no", 1: "yes"}}
    getattr(pyreadstat, f"write_{extension}")(frame, str(path), variable_value_labels=labels)
    data = gmmlate.read(path)
    assert list(data.select_dtypes("category")) == ["d", "w"]
    expected = gmmlate.fit("y ~ C(w) + year + [d ~ z1]", frame).wald
    pd.testing.assert_frame_equal(gmmlate.fit("y ~ w + year + [d ~ z1]", data).wald, expected)
    slope = gmmlate.fit("y ~ I(w) + [d ~ z1]", data).wald
    pd.testing.assert_frame_equal(slope, gmmlate.fit("y ~ w + [d ~ z1]", frame).wald)
