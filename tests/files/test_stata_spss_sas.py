"""Missing values, small integers and old encodings in Stata and SPSS files."""

import pandas as pd
import pyreadstat
import pytest
from file_samples import as_lists

from gmmlate.errors import GmmlateError
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error::gmmlate.errors.GmmlateWarning")


def disguised_as_latin_1(text, encoding):
    """Return the text that makes pandas, which writes old Stata files in Latin-1, write this encoding's bytes."""
    return text.encode(encoding).decode("latin-1")


def test_stata_labels_and_missing_codes(tmp_path):
    path = tmp_path / "data.dta"
    written = pd.DataFrame({"y": [1.5, "a", "z"], "g": [1, 2, 3], "text": ["NA", "", " "]})
    pyreadstat.write_dta(
        written,
        str(path),
        variable_value_labels={"g": {1: "same", 2: "same"}},
        missing_user_values={"y": ["a", "z"]},
    )

    frame = read(path)

    assert as_lists(frame) == {"y": [1.5, None, None], "g": [1, 2, 3], "text": ["NA", None, None]}


def test_stata_small_integers_and_old_code_pages(tmp_path):
    path = tmp_path / "data.dta"
    town = disguised_as_latin_1("Łódź", "cp1250")
    written = pd.DataFrame({"d": pd.array([1, None], "Int8"), "g": [town, "b"]})
    written.to_stata(path, write_index=False, version=114)

    frame = read(path, encoding="windows-1250")

    assert as_lists(frame) == {"d": [1, None], "g": ["Łódź", "b"]}
    assert frame["d"].dtype == "Int64"


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("utf-8", ["Ávila", "Łódź", "東京"]),
        ("cp1252", ["Köln", "Cœuvres", "L’Aquila"]),
    ],
)
def test_an_old_stata_file_declares_no_encoding_and_takes_the_one_given(tmp_path, version, encoding, towns):
    path = tmp_path / "old.dta"
    written = pd.DataFrame({"town": [disguised_as_latin_1(town, encoding) for town in towns]})
    written.to_stata(path, version=version, write_index=False)

    assert read(path, encoding=encoding)["town"].tolist() == towns
    if encoding == "cp1252":
        assert read(path)["town"].tolist() == towns
    else:
        with pytest.raises(GmmlateError, match="encoding="):
            read(path)


def test_spss_labels_and_missing_values(tmp_path):
    path = tmp_path / "data.sav"
    written = pd.DataFrame({"y": [1.5, -9, 98], "g": [1, 2, 3], "text": ["a", "", "refused"]})
    pyreadstat.write_sav(
        written,
        str(path),
        variable_value_labels={"g": {1: "same", 2: "same"}},
        missing_ranges={"y": [-9, {"lo": 97, "hi": 99}], "text": ["refused"]},
    )

    frame = read(path)

    assert as_lists(frame) == {"y": [1.5, None, None], "g": [1, 2, 3], "text": ["a", None, None]}
