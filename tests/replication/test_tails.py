"""Outcomes on other scales, the patent result on them, and UJIVE beside it."""

import numpy as np
import pandas as pd
import pytest

import gmmlate
from gmmlate import GmmlateError
from gmmlate.replication import scales
from gmmlate.replication.frames import values_of
from gmmlate.replication.paper import wording
from gmmlate.replication.patent import cleaning, estimates, records, tails


def test_both_tails_are_pulled_in_before_the_transform_and_missing_values_stay():
    values = pd.Series([*range(-2, 9), np.nan])
    assert scales.rescaled(values, 0.9, "none").tolist()[:-1] == pytest.approx([-1, *range(-1, 8), 7])
    np.testing.assert_array_equal(scales.rescaled(values, None, "positive"), [0, 0, 0, *[1] * 8, np.nan])
    assert scales.rescaled(values, 0.8, "log1p").max() == pytest.approx(np.log(7))


def test_a_log_of_negative_values_is_refused_and_the_advice_works():
    values = pd.Series([-3.0, 1.0], name="profit")
    with pytest.raises(GmmlateError, match=r"'profit'.*asinh"):
        scales.rescaled(values, None, "log1p")
    assert np.sinh(scales.rescaled(values, None, "asinh")).tolist() == pytest.approx([-3, 1])


def test_the_tails_of_the_patent_result(config, real_files):
    patent = config["patent"]
    sample = cleaning.sample(records.read(str(real_files["patent"]), {}, 0), patent["sample"])
    found = tails.tails(sample, "citations", patent["groups"], patent["inference"], **patent["tails"])
    assert values_of(found["concentration"]) == pytest.approx({"rows": 35, "share": 0.24}, abs=0.005)
    table = found["tails"]
    assert [*table["j_pvalue"][:2].round(3), *table["j_pvalue"][2:].round(2)] == [0.006, 0.004, 0.45, 0.26, 0.47]
    assert table.loc[2, ["2sls", "egmm"]].tolist() == pytest.approx([4.635, 4.123], abs=5e-4)


@pytest.mark.slow
def test_ujive_on_the_examiners_is_manyivs_form_on_the_residualised_columns(config, real_files):
    sample = cleaning.sample(records.read(str(real_files["patent"]), {}, 0), config["patent"]["sample"])
    ujive = estimates.on_examiners(sample, "citations", 0.95).set_index("estimator").loc["ujive"]
    formula = "citations ~ [approved ~ C(examiner)] | art_unit^year"
    used = sample[gmmlate.fit(formula, sample, warn=False).influence("ujive").notna()]
    names = ["citations", "approved"]
    used[names] = used[names] - used.groupby(["art_unit", "year"])[names].transform("mean")
    right = gmmlate.fit(formula, used, correction="none", warn=False).estimate("ujive_manyiv")
    assert ujive["estimate"] == pytest.approx(right.estimate)
    assert ujive["std_error"] == pytest.approx(right.std_error, rel=0.03)


def test_counts_read_as_prose():
    assert [wording.times(many) for many in (1, 2, 3, 12)] == ["once", "twice", "three times", "12 times"]
    parts = [wording.part_of(part, whole, "share") for part, whole in ((0, 6), (1, 6), (6, 6), (2, 2), (1, 1))]
    assert parts == [
        "none of the six shares",
        "one of the six shares",
        "all six shares",
        "both shares",
        "the one share",
    ]
