"""The index and the column types of Parquet files."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from file_samples import as_lists

from gmmlate.files import read

pytestmark = pytest.mark.filterwarnings("error::gmmlate.errors.GmmlateWarning")


@pytest.mark.parametrize(
    ("index", "columns_from_index"),
    [
        (pd.RangeIndex(5, 7, name="id"), {"id": [5, 6]}),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)], names=["g", None]), {"g": ["a", "a"]}),
        (pd.Index([3, 3]), {}),
    ],
)
def test_a_named_parquet_index_becomes_columns(tmp_path, index, columns_from_index):
    path = tmp_path / "data.parquet"
    pd.DataFrame({"y": [0.5, 1.5]}, index=index).to_parquet(path)

    frame = read(path)

    assert as_lists(frame) == {"y": [0.5, 1.5], **columns_from_index}


def test_parquet_types(tmp_path):
    path = tmp_path / "data.parquet"
    stored = {
        "signed": [2**53 + 1, None],
        "unsigned": pa.array([2**64 - 1, None], pa.uint64()),
        "amount": [Decimal("0.10"), None],
        "code": [Decimal(10**20 + 1), None],
        "short code": [Decimal(2**53 + 1), None],
        "treated": [True, None],
        "group": pa.array(["a", None]).dictionary_encode(),
    }
    pyarrow.parquet.write_table(pa.table(stored), path)

    frame = read(path)

    assert list(frame) == list(stored)
    assert as_lists(frame) == {
        "signed": [2**53 + 1, None],
        "unsigned": [2**64 - 1, None],
        "amount": [0.1, None],
        "code": [str(10**20 + 1), None],
        "short code": [2**53 + 1, None],
        "treated": [True, None],
        "group": ["a", None],
    }
