"""Frequency weights beyond the census: the rest of a fit, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from samples import assert_same, courts, offer

import gmmlate

COUNTED = {"weights": "count", "weights_type": "fweights"}
ROWS = offer(5_000)[0].assign(y=lambda rows: 1 * (rows["y"] > 0.5), g=lambda rows: 1 * (rows["x"] > 0))
TABLE = ROWS.groupby(["g", "y", "d", "z"]).size().rename("count").reset_index()
FORMULA = "y ~ [d ~ z]"


def test_a_table_of_counts_is_its_rows(fit_json):
    fit, rows = gmmlate.fit(FORMULA, TABLE, **COUNTED), gmmlate.fit(FORMULA, ROWS)
    assert_same(fit, rows)
    assert fit.n == 5_000 and "5,000 rows, counted by count" in str(fit.summary())
    pd.testing.assert_frame_equal(fit.compliers(["g"]), rows.compliers(["g"]))
    TABLE.to_csv("counts.csv", index=False)
    record = fit_json("counts.csv", FORMULA, "--weights", "count", "--weights-type", "fweights")
    assert record["estimators"]["2sls"]["std_error"] == pytest.approx(rows.estimate("2sls").std_error)


def test_contrasts():
    def gap(data, **options):
        return gmmlate.fit(FORMULA, data, **options).estimate("2sls") - gmmlate.fit(
            FORMULA, data[data["g"] == 1], **options
        ).estimate("2sls")

    assert gap(TABLE, **COUNTED).std_error == pytest.approx(gap(ROWS).std_error)
    with pytest.raises(gmmlate.GmmlateError, match=r"repeated by count"):
        gmmlate.fit(FORMULA, TABLE, **COUNTED).estimate("2sls") - gmmlate.fit(FORMULA, ROWS).estimate("2sls")


def test_leniency_thresholds_and_gaps():
    data = courts().assign(count=lambda rows: rows.index % 4)
    data.loc[[1, 2], "y"], data.loc[3, "count"] = np.nan, np.nan
    formula, expanded = (
        "y ~ [d ~ thresholds(leniency(judge), 3)] | cell",
        data.loc[data.index.repeat(data["count"].fillna(0))],
    )
    fit, rows = gmmlate.fit(formula, data, **COUNTED), gmmlate.fit(formula, expanded)
    assert_same(fit, rows)
    assert_same(fit.refit(outcome="x"), rows.refit(outcome="x"))
    assert fit.dropped == {"missing y": 3, "missing count": 1, "zero weight in count": 300}


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (TABLE["count"] + 0.5, COUNTED, r"whole numbers.*holds \d+.5.*leave out weights_type"),
        (-TABLE["count"], COUNTED, "0 or more"),
        (TABLE["y"].map({0: "no", 1: "yes"}), COUNTED, "holds labels"),
        (TABLE["count"] * 10**9, COUNTED, "5,000,000,000,000 rows, and the limit is"),
        (1, {"weights_type": "fweights"}, "needs a column of counts"),
        (1, {"weights": "count", "weights_type": "frequency"}, "weights_type must be one of"),
    ],
)
def test_refusals(counts, options, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        gmmlate.fit(FORMULA, TABLE.assign(count=counts), **options)


def test_the_advice_for_too_many_rows_in_a_clustered_fit():
    data = courts().assign(count=lambda rows: 1 + rows.index % 5, z=lambda rows: rows["strictness"] > 0)
    formula = "y ~ x + [d ~ z + z:shift] | cell"
    assert_same(
        gmmlate.fit(formula, data, cluster="week", weights="count"),
        gmmlate.fit(formula, data, cluster="week", **COUNTED),
    )
