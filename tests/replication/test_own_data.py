"""A study of the user's reads only the columns that its settings name."""

import numpy as np
import pandas as pd
import pytest

import gmmlate
from gmmlate.replication.own import data

UNSET = dict.fromkeys(["table", "encoding", "decimal", "winsorise", *data.NAMING_COLUMNS]) | {"transform": "none"}
NAMES = ["y", "d", "z", "z1", "pay (€)", "région", "year", "room", "count", "age", "female", "private"]


@pytest.fixture
def path(tmp_path):
    values = np.random.default_rng(0).integers(1, 9, size=(200, len(NAMES)))
    pd.DataFrame(values, columns=NAMES).to_csv(tmp_path / "data.csv", index=False)
    return str(tmp_path / "data.csv")


def test_only_the_named_columns_have_values(path):
    settings = {
        "formula": "y ~ log(`pay (€)`) + [d ~ z1] | re\u0301gion",
        "cluster": ["room^year"],
        "weights": "count",
        "where": "age>2",
        "traits": ["I(female == 1)"],
    }
    rows = data.read(path, UNSET | settings)
    assert list(rows) == NAMES
    pd.testing.assert_frame_equal(rows.dropna(axis=1, how="all"), gmmlate.read(path).drop(columns=["z", "private"]))


@pytest.mark.parametrize("formula", ["y ~ privat + [d ~ z]", "y ~ i.room + [d ~ z]", "qq ~ [ww ~ kk]"])
def test_an_error_knows_all_of_the_files_names(path, formula):
    messages = []
    for rows in (data.read(path, UNSET | {"formula": formula}), gmmlate.read(path)):
        with pytest.raises(gmmlate.GmmlateError, match="no column") as caught:
            gmmlate.fit_many(formula, rows)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
