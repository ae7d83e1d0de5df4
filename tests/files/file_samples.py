"""What the tests of several formats share: a small table, a writer for each format, and plain views of a frame."""

from pathlib import Path

import pandas as pd
import pyreadstat
import rdata

# R itself wrote the files in this folder. All but zstd.rds come from make.R.
MADE_BY_R = Path(__file__).parent / "made_by_r"

# make.R writes the same table.
SMALL_TABLE = pd.DataFrame({"y": [1.5, 2.5, 0.5, 4, 3, 2], "d": [0, 1, 0, 1, 1, 0]})

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
}

# Unlike pandas, pyreadstat can write value labels and display formats for all three programs.
PYREADSTAT_WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


def as_list(column):
    """Return a column's values, with None for every kind of missing value."""
    return [None if pd.isna(value) else value for value in column.tolist()]


def as_lists(frame):
    """Return each column's values by name, with None for every kind of missing value."""
    return {name: as_list(frame[name]) for name in frame}


def assert_holds_small_table(frame):
    assert frame[["y", "d"]].to_dict("list") == SMALL_TABLE.to_dict("list")
