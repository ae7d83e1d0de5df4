"""A study of the user's reads only the columns that it names, and rescales its outcome as a fit reads it."""

import copy

import numpy as np
import pandas as pd
import pytest
from samples import offer, two_stage_by_dummies

import gmmlate
from gmmlate.replication.own import data
from gmmlate.replication.running.config import checked

NAMES = ["y", "d", "z", "z1", "pay (€)", "région", "year", "room", "count", "age", "female", "private"]


@pytest.fixture
def settings_of(root, config):
    def with_defaults(**study):
        given = copy.deepcopy(config) | {"studies": {"a": study | {"path": "a.csv"}}}
        return checked(given, root / "workflow/schemas/config.schema.yaml")["studies"]["a"]

    return with_defaults


@pytest.fixture
def path(tmp_path):
    values = np.random.default_rng(0).integers(1, 9, size=(200, len(NAMES)))
    pd.DataFrame(values, columns=NAMES).to_csv(tmp_path / "data.csv", index=False)
    return str(tmp_path / "data.csv")


def test_only_the_named_columns_are_read(path, settings_of):
    settings = settings_of(
        formula="Y ~ log(`pay (€)`) + [d ~ z1] | re\u0301gion",
        cluster=["room^year"],
        weights="count",
        where="age>2",
        traits=["I(female == 1)"],
    )
    rows, _ = data.study_of(settings, 0.95).read(path, None, None, None)
    pd.testing.assert_frame_equal(rows, gmmlate.read(path).drop(columns=["z", "private"]))


def test_an_error_knows_all_of_the_files_names(path, settings_of):
    with pytest.raises(gmmlate.GmmlateError, match="Did you mean 'private'"):
        data.fitted(path, settings_of(formula="y ~ privat + [d ~ z]"), 0.95)


@pytest.mark.parametrize(
    ("scale", "factor"), [({"winsorise": 0.99}, 1), ({"transform": "positive"}, 1), ({"transform": "log1p"}, np.log(2))]
)
def test_a_labelled_yes_stays_one_on_another_scale(tmp_path, settings_of, scale, factor):
    rows = offer()[0].assign(y=lambda rows: 1 * (rows["y"] > 0.5))
    coded = rows.assign(y=np.where(rows.index < 50, 9, 2 - rows["y"]))
    coded.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"y": {1: "Yes", 2: "No", 9: "Refused"}})
    findings = data.fitted(str(tmp_path / "a.dta"), settings_of(formula="y ~ [d ~ z]", where="x > -1", **scale), 0.95)
    kept = rows[50:].query("x > -1")
    assert findings.fit.estimate().estimate == pytest.approx(factor * two_stage_by_dummies(kept, kept["z"]))
