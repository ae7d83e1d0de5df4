"""Frequency weights on published data: every estimator against the expanded rows, ours and the dense reference's."""

from dataclasses import replace

import narwhals
import numpy as np
import pandas as pd
import pytest
from census_datasets import DATASETS, require_data
from census_reference import Reference
from census_specifications import SPECIFICATIONS, SUBSAMPLE, realise, some_quick

import gmmlate

ESTIMATORS = ["ols", "2sls", "tsgmm", "egmm", "cue", "liml", "ujive"]
CHOSEN = [replace(one, weights=None) for one in SPECIFICATIONS if one.rows == SUBSAMPLE][::7]


@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.parametrize("specification", some_quick(CHOSEN), ids=str)
def test_counts_equal_the_expanded_rows(specification, is_clustered, require):
    require_data(specification.dataset, require)
    clusters = specification.clusters or tuple(DATASETS[specification.dataset].choices("clusters")[:1])
    specification = replace(specification, clusters=clusters * is_clustered)
    case = realise(specification)
    table = narwhals.from_native(case.data)
    counts = specification.generator("counts").integers(1, 4, len(table))
    table = table.with_columns(narwhals.new_series("times", counts, backend=table.implementation))
    expanded = table[np.repeat(np.arange(len(table)), counts)]
    fit = gmmlate.fit(case.formula, table.to_native(), **case.options | {"weights": "times"}, weights_type="fweights")
    rows = gmmlate.fit(case.formula, expanded.to_native(), **case.options)
    assert (fit.n, fit.singletons, fit.clusters, fit.warnings) == (
        rows.n,
        rows.singletons,
        rows.clusters,
        rows.warnings,
    )
    pd.testing.assert_frame_equal(fit.tidy(ESTIMATORS), rows.tidy(ESTIMATORS), rtol=1e-9)
    pd.testing.assert_frame_equal(fit.wald, rows.wald, rtol=1e-9)

    # The quantiles of thresholds() move with the counts, and the reference holds its instruments as columns.
    if "thresholds" not in case.formula and not fit.dropped:
        model, again = case.model, lambda values: np.repeat(values, counts)
        columns = {
            part: {name: again(one) for name, one in getattr(model, part).items()}
            for part in ("instruments", "controls")
        }
        codes = {part: [*map(again, getattr(model, part))] for part in ("effects", "clusters")}
        repeated = replace(model, y=again(model.y), d=again(model.d), weights=again(model.weights), **columns, **codes)
        reference = Reference(repeated, specification.variance, specification.correction)
        reported = ["estimate", "std_error"]
        np.testing.assert_allclose(
            fit.tidy(ESTIMATORS[:-1])[reported], reference.estimators.loc[ESTIMATORS[:-1], reported], rtol=1e-6
        )
