"""The STAR study's own steps, on the public extract and on made-up rows."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVLIML
from numpy.testing import assert_allclose

import gmmlate
from gmmlate.replication.frames import chunk_of, scalars, seeded, values_of
from gmmlate.replication.star import appendix, audit, calibration, cleaning, estimates, records, simulation

RULES = {"grades": [0, 1, 2, 3], "drop_movers": True, "min_rows": 10, "min_per_arm": 3, "min_classrooms": 2}
RULES |= {"exclude_schools": [], "pre_switch": False}
INFERENCE = {"cluster": ["classroom", "student"], "correction": "none", "variance": "robust", "level": 0.95}


@pytest.fixture(scope="module")
def students():
    return records.stand_in()


@pytest.fixture(scope="module")
def sample(students):
    return cleaning.sample(students, "math", RULES)


@pytest.fixture(scope="module")
def population(sample):
    return calibration.calibrated(sample, calibration.calibrate(sample))


def test_the_stand_in_is_near_the_real_experiment(sample):
    assert (len(sample), sample["school"].nunique()) == (15_058, 80)
    assert estimates.fit(sample, INFERENCE).gmm("2sls").estimate == pytest.approx(0.224, abs=0.005)


def test_each_sample_rule_bites(students, sample):
    def under(**changes):
        return cleaning.sample(students, "math", RULES | changes)

    assert set(under(grades=[0, 2])["grade"]) == {0, 2}
    assert under(drop_movers=False).groupby("student")["school"].nunique().max() > 1
    assert under(min_rows=150).groupby("school").size().size < 80
    assert under(min_per_arm=60).groupby("school").size().size < 80
    assert under(min_classrooms=9).groupby("school")["classroom"].nunique().min() == 9
    assert set(sample["school"]) - set(under(exclude_schools=[7])["school"]) == {7}
    before = under(pre_switch=True)
    assert before.groupby("student")["small"].nunique().max() == 1
    assert before["student"].nunique() == sample["student"].nunique()
    with pytest.raises(gmmlate.GmmlateError, match="no such school"):
        under(exclude_schools=[999])
    with pytest.raises(gmmlate.GmmlateError, match="fewer than two schools"):
        under(min_rows=10_000)


def test_many_instrument_estimators_match_their_definitions(sample):
    rows = sample[sample["school"] <= 8]
    table = appendix.many_instruments(rows, INFERENCE).set_index("estimator")
    cells = pd.get_dummies(rows["school"] * 10 + rows["grade"], dtype=float)
    instruments = pd.get_dummies(rows["school"], prefix="z", dtype=float).mul(rows["small"], axis=0)
    # linearmodels needs a first stage that is not exact.
    noisy = rows["small"] + 1e-5 * np.random.default_rng(0).normal(size=len(rows))
    liml = IVLIML(rows["score"], cells.rename(columns=str), noisy, instruments).fit()
    assert_allclose(
        table.loc["liml", ["estimate", "kappa"]].astype(float), [liml.params["small"], liml.kappa], rtol=1e-4
    )
    left_out = [estimates.fit(rows[rows["school"] != s], {}).gmm("2sls").estimate for s in rows["school"].unique()]
    jackknife = np.sqrt(7 / 8 * np.sum((left_out - np.mean(left_out)) ** 2))
    assert_allclose(table.loc["loo", ["estimate", "se"]].astype(float), [np.mean(left_out), jackknife])


def test_variance_components_recover_those_of_a_known_population(sample):
    rows = sample[sample["school"] <= 25]
    truth = {"student": 0.4, "classroom": 0.2, "cohort": 0.1, "idiosyncratic": 0.3}
    known = calibration.calibrated(rows, calibration.calibrate(rows) | {"components": scalars(truth)})
    found = pd.DataFrame(calibration.variance_components(known.draw(1, np.random.default_rng(s))) for s in range(10))
    assert ((found.mean() - pd.Series(truth)).abs() < 4 * found.sem()).all()
    assert found.sem().max() < 0.02


def test_a_draw_has_separate_cohorts(sample, population):
    draw = population.draw(2, np.random.default_rng(0))
    assert draw["student"].nunique() == 2 * sample["student"].nunique()
    assert len(draw) == pytest.approx(2 * len(sample), rel=0.02)
    assert draw["classroom"].nunique() == pytest.approx(2 * sample["classroom"].nunique(), rel=0.02)
    assert draw["grade"].nunique() == 8


def test_chunks_change_no_replication(population):
    def run(numbers):
        return simulation.replicate(population, seeded(numbers, 1), INFERENCE, shares=[0.8], splits=3, blocks=1)

    in_chunks = pd.concat([run(chunk_of(3, 4, index)) for index in range(4)], ignore_index=True)
    pd.testing.assert_frame_equal(in_chunks, run(range(3)), check_exact=True)
    assert in_chunks["estimate"].nunique() == 3


def test_coverage_counts_a_missing_interval_as_a_miss():
    draws = pd.DataFrame({"share": 0.5, "interval": "full", "truth": 1.0, "std_error": 1.0, "estimate": [1, 2, 3, 6]})
    row = simulation.coverage(draws.assign(ci_low=[0, 0, 2, np.nan], ci_high=[2, 4, 4, np.nan])).iloc[0]
    assert (row["coverage"], row["mc_error"], row["bias"]) == (0.5, 0.25, 2.0)


def test_rescaled_coverage_widens_the_full_interval_about_its_estimate():
    draws = pd.DataFrame({"share": 0.5, "truth": 0.0, "std_error": 0.5, "estimate": [0.5, -1.2, 1.4, 1.6]})
    draws = draws.assign(ci_low=draws["estimate"] - 1, ci_high=draws["estimate"] + 1)
    both = pd.concat([draws.assign(interval="full"), draws.assign(interval="naive", truth=9.0)])
    assert [simulation.coverage_if_rescaled(both, ratio)["coverage"].item() for ratio in (1, 1.5)] == [0.25, 0.75]


@pytest.mark.slow
def test_the_j_test_has_its_size_without_cluster_shocks_and_not_with_them(sample, population):
    def rejection(components, inference):
        known = calibration.calibrated(sample, {"schools": population.schools, "components": scalars(components)})
        draws = audit.replicate(known, seeded(range(20), 0), INFERENCE | inference)
        return audit.summarise(draws, sample, INFERENCE)["j_size"]["rejection"].mean()

    assert rejection({"student": 0, "classroom": 0, "cohort": 0, "idiosyncratic": 1}, {"cluster": []}) <= 0.15
    assert rejection(values_of(calibration.calibrate(sample)["components"]), {}) >= 0.25
