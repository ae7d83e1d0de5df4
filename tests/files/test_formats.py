"""Every binary format gives the same table, is known by its content, and is refused when it is damaged."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from file_samples import as_lists

from gmmlate.errors import GmmlateError
from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error::gmmlate.errors.GmmlateWarning")

TABLE = pd.DataFrame(
    {
        "y": [0.1, -2.5e-9, np.nan, 4.0],
        "d": [1, 0, 1, 0],
        "g": ["a", "Zürich", "a", "b"],
    }
)
TABLE_FOR_R = TABLE.astype({"g": object})
TABLE_WRITERS = {
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(TABLE, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(TABLE, str(path), compress=True),
    "parquet": lambda path: TABLE.to_parquet(path),
    "rds": lambda path: rdata.write_rds(path, TABLE_FOR_R),
    "RData": lambda path: rdata.write_rda(path, {"x": TABLE_FOR_R}),
}


@pytest.mark.parametrize("extension", TABLE_WRITERS)
def test_every_format_gives_the_same_table(tmp_path, extension):
    path = tmp_path / f"Zoë's data.{extension}"
    TABLE_WRITERS[extension](path)

    frame = read(path)

    assert as_lists(frame) == as_lists(TABLE)
    assert frame.index.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("extension", TABLE_WRITERS)
def test_a_damaged_file_is_refused(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    TABLE_WRITERS[extension](path)
    whole = path.read_bytes()
    first_half = whole[: len(whole) // 2]
    without_end = whole[:-60]
    another_format = b"y,d\n1,0\n"

    for content in (first_half, without_end, another_format):
        path.write_bytes(content)
        with pytest.raises(GmmlateError, match="cut off"):
            read(path)


def test_the_content_outranks_the_extension(tmp_path):
    workbook = tmp_path / "data.xlsx"
    TABLE_WRITERS["xlsx"](workbook)
    misnamed = workbook.rename(tmp_path / "data.csv")

    assert as_lists(read(misnamed)) == as_lists(TABLE)
