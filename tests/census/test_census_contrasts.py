"""The difference between two subgroups of published data, which share clusters or rows, against the dense reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from census_datasets import require_data
from census_reference import Reference
from census_specifications import SPECIFICATIONS, SUBSAMPLE, realise, some_quick
from scipy import sparse

import gmmlate

# A subgroup would cut its own thresholds, which the reference's columns do not follow.
CHOSEN = [one for one in SPECIFICATIONS if one.rows == SUBSAMPLE and "thresholds" not in one.instruments][::2]


def part_of(model, rows):
    def take(columns):
        return {name: column[rows] for name, column in columns.items()}

    lists = {name: [codes[rows] for codes in getattr(model, name)] for name in ("effects", "clusters")}
    columns = {name: getattr(model, name)[rows] for name in ("y", "d", "weights")}
    return replace(model, instruments=take(model.instruments), controls=take(model.controls), **lists, **columns)


def totals(reference, name, codes):
    """An estimator's corrected scores, with a place for each of the whole sample's clusters."""
    root, present = reference.roots[name], np.unique(codes, return_inverse=True)
    members = sparse.csr_array((np.ones(len(codes)), (present[1], np.arange(len(codes)))))
    scores, count = members @ reference.influence(root), len(present[0])
    if reference.correction == "leverage":
        direction = reference.direction(root.combination)
        scores = scores * reference._leverage(members, direction, direction)[0]
    return pd.Series(scores * np.sqrt(count / (count - 1) if reference.correction == "cr1" else 1), present[0])


@pytest.mark.parametrize("specification", some_quick(CHOSEN), ids=str)
def test_the_difference_between_subgroups(specification, require):
    require_data(specification.dataset, require)
    case = realise(specification)
    data = (case.data if isinstance(case.data, pd.DataFrame) else case.data.to_pandas()).reset_index(drop=True)
    kept = gmmlate.fit(case.formula, data, **case.options, warn=False).influence("2sls").index
    draw = specification.generator("subgroups").random(len(kept))
    # Clustered subgroups share clusters but no row. The others share a fifth of the rows.
    masks = (draw < 0.5, draw >= 0.5) if case.model.clusters else (draw < 0.6, draw > 0.4)
    references = [
        Reference(part_of(case.model, rows), specification.variance, specification.correction) for rows in masks
    ]
    fits = [gmmlate.fit(case.formula, data.loc[kept[rows]], **case.options, warn=False) for rows in masks]

    ways = [pd.factorize(codes)[0] for codes in case.model.clusters] or [np.arange(len(kept))]
    signed = [(1, codes) for codes in ways] + [(-1, ways[0] * len(kept) + ways[-1])] * (len(ways) == 2)
    for names in [("2sls", "2sls"), ("ols", "2sls")]:
        ours = fits[0].estimate(names[0]) - fits[1].estimate(names[1])
        parts = []
        for sign, codes in signed:
            one, other = (totals(*each, codes[rows]) for *each, rows in zip(references, names, masks, strict=True))
            parts.append(sign * (one.sub(other, fill_value=0) ** 2).sum())
        first, second = (reference.roots[name].estimate for reference, name in zip(references, names, strict=True))
        assert ours.std_error == pytest.approx(np.sqrt(sum(parts) if sum(parts) > 0 else max(parts)), rel=1e-6)
        assert ours.estimate == pytest.approx(first - second, abs=1e-6 * ours.std_error)
