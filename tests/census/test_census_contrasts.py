"""The difference between two subgroups of published data, which share clusters or rows, against the dense reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from census_datasets import require_data
from census_reference import ESTIMATORS, Reference
from census_specifications import SPECIFICATIONS, SUBSAMPLE, realise, some_quick
from scipy import sparse, stats

import gmmlate

# A subgroup would cut its own thresholds, which the reference's columns do not follow.
CHOSEN = [one for one in SPECIFICATIONS if one.rows == SUBSAMPLE and "thresholds" not in one.instruments][::2]


def part_of(model, rows):
    def take(columns):
        return {name: column[rows] for name, column in columns.items()}

    lists = {name: [codes[rows] for codes in getattr(model, name)] for name in ("effects", "clusters")}
    columns = {name: getattr(model, name)[rows] for name in ("y", "d", "weights")}
    return replace(model, instruments=take(model.instruments), controls=take(model.controls), **lists, **columns)


def totals(reference, name, codes, place):
    """An estimator's corrected scores, with a place for each of the whole sample's clusters."""
    root, present = ESTIMATORS[name](reference.moments), np.unique(codes, return_inverse=True)
    members = sparse.csr_array((np.ones(len(codes)), (present[1], np.arange(len(codes)))))
    scores, count = members @ reference.influence(root), len(present[0])
    if reference.correction == "leverage":
        direction = reference.direction(root.combination)
        scores = scores * reference._leverage(members, direction, direction)[0]
        scores = scores * np.resize(reference.ties(direction, direction), 3)[place]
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
    parts = [data.assign(in_part=data.index.isin(kept[rows])) for rows in masks]
    fits = [gmmlate.fit(case.formula, part, **case.options, where="in_part", warn=False) for part in parts]

    ways = [pd.factorize(codes)[0] for codes in case.model.clusters] or [np.arange(len(kept))]
    signed = [(1, codes) for codes in ways] + [(-1, ways[0] * len(kept) + ways[-1])] * (len(ways) == 2)
    for names in [("2sls", "2sls"), ("ols", "2sls")]:
        ours = fits[0].estimate(names[0]) - fits[1].estimate(names[1])
        parts = []
        for place, (sign, codes) in enumerate(signed):
            one, other = (
                totals(*each, codes[rows], place) for *each, rows in zip(references, names, masks, strict=True)
            )
            parts.append(sign * (one.sub(other, fill_value=0) ** 2).sum())
        first, second = (reference.roots[name].estimate for reference, name in zip(references, names, strict=True))
        assert ours.std_error == pytest.approx(np.sqrt(sum(parts) if sum(parts) > 0 else max(parts)), rel=1e-6)
        assert ours.estimate == pytest.approx(first - second, abs=1e-6 * ours.std_error)


@pytest.mark.parametrize("specification", some_quick(CHOSEN[::2]), ids=str)
def test_fit_many_gives_each_parts_fit_and_the_step_down_of_their_covariance(specification, require):
    """A second outcome has gaps, and so a sample of its own. With two tests, the adjustment is a bivariate normal's."""
    require_data(specification.dataset, require)
    case, rng = realise(specification), specification.generator("outcomes")
    data = (case.data if isinstance(case.data, pd.DataFrame) else case.data.to_pandas()).reset_index(drop=True)
    data = data.loc[gmmlate.fit(case.formula, data, **case.options, warn=False).influence("2sls").index]
    model, (has, half) = case.model, rng.random((2, len(data))) < [[0.85], [0.5]]
    first = model.y - Reference(model, "robust", "none").roots["2sls"].estimate * model.d * 0.9
    second = first + first.std() * rng.standard_normal(len(data))
    data = data.assign(first_y=first, second_y=np.where(has, second, np.nan), half=half)
    formula = f"first_y + second_y ~{case.formula.partition('~')[2]}"
    fits = gmmlate.fit_many(formula, data, split="half", **case.options, warn=False)

    parts = [fits["first_y"], fits["second_y"], fits["first_y", True], fits["first_y", False]]
    masks, outcomes = [np.ones(len(data), bool), has, half, ~half], [first, second, first, first]
    references = [
        Reference(part_of(replace(model, y=y), rows), specification.variance, specification.correction)
        for y, rows in zip(outcomes, masks, strict=True)
    ]
    ways = [pd.factorize(codes)[0] for codes in model.clusters] or [np.arange(len(data))]
    covariance = 0.0
    signed = [(1, codes) for codes in ways] + [(-1, ways[0] * len(data) + ways[-1])] * (len(ways) == 2)
    for place, (sign, codes) in enumerate(signed):
        scores = pd.concat(
            [totals(one, "2sls", codes[rows], place) for one, rows in zip(references, masks, strict=True)], axis=1
        )
        covariance = covariance + sign * scores.fillna(0).to_numpy().T @ scores.fillna(0).to_numpy()
    for fit, reference in zip(parts, references, strict=True):
        assert fit.estimate("2sls").estimate == pytest.approx(ESTIMATORS["2sls"](reference.moments).estimate, rel=1e-6)
    if (variance := covariance[2, 2] + covariance[3, 3] - 2 * covariance[2, 3]) > 0:
        assert fits.differences("2sls")["std_error"].iloc[0] == pytest.approx(np.sqrt(variance), rel=1e-6)
    table, pair = fits.tidy("2sls").xs("all", level="group").sort_values("p_value"), covariance[:2, :2]
    if np.linalg.eigvalsh(pair)[0] > 0 and table["p_value"].iloc[0] > 1e-4:
        cutoff, units = stats.norm.isf(table["p_value"].iloc[0] / 2), np.sqrt(np.diag(pair))
        inside = stats.multivariate_normal(cov=pair / np.outer(units, units)).cdf(
            [cutoff] * 2, lower_limit=[-cutoff] * 2
        )
        assert table["p_adjusted"].tolist() == pytest.approx(
            [1 - inside, max(1 - inside, table["p_value"].iloc[1])], rel=0.01
        )
