"""The patent study's records, its calibrated population, and the coverage experiment that rests on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmmlate
from gmmlate.replication.frames import seeded
from gmmlate.replication.patent import appendix, calibration, cleaning, estimates, policy, records, simulation
from gmmlate.targets.projection import DEFAULT_STEP


@pytest.fixture(scope="module")
def published(root):
    return dict(pd.read_csv(root / "config/published.csv").to_numpy())


@pytest.fixture(scope="module")
def population(published):
    return calibration.calibrated(published)


def stored_table(root, name):
    return pd.read_csv(root / f"results/expected/patent/{name}.csv")


def test_a_file_without_the_studys_columns_is_refused_by_name():
    with pytest.raises(gmmlate.GmmlateError, match="no column 'gau'"):
        records.from_file(pd.DataFrame({"other": [1]}))


def test_the_stand_in_is_seeded_and_like_the_printed_table(population, published):
    data = simulation.stand_in(population, seed=1)
    table = appendix.group_table(data.assign(group=data["group"] + 1)).set_index("group")

    assert data.equals(simulation.stand_in(population, seed=1))
    for group in table.index.drop("total"):
        assert table["approved"][group] == pytest.approx(published[f"patent.{group}.approved"], abs=0.025)
        assert table["lenience"][group] == pytest.approx(published[f"patent.{group}.lenience"], abs=0.03)
    assert table["rows"]["total"] == pytest.approx(published["patent.total.rows"], rel=0.04)


@pytest.mark.slow
def test_a_large_sample_finds_the_stated_truths(population):
    large_population = replace(population, rows=1_000_000, examiners=800_000)
    sample = cleaning.sample(large_population.draw(np.random.default_rng(0)), simulation.KEEP_ALL_ROWS)
    true_wald, true_weights = population.truths("follow_on")

    fit = estimates.fit(sample, "follow_on", groups=7, inference={"correction": "none"})

    errors = np.abs(fit.wald["estimate"] - true_wald)
    assert (errors < 3.5 * fit.wald["std_error"]).all()
    assert_allclose(policy.staircase(fit).type_weights["target"], true_weights, atol=0.01)


def test_each_restriction_narrows_the_true_range(population):
    ranges = simulation.true_ranges(population, caps=[3])

    nonnegative_low, _ = ranges["nonnegative"]
    increasing_low, _ = ranges["increasing"]
    capped_low, capped_high = ranges["cap3"]
    assert nonnegative_low < increasing_low
    assert increasing_low == capped_low
    assert capped_low < capped_high < np.inf


def test_a_region_covers_only_if_it_holds_the_whole_range():
    # Only the first region holds the range from 1 to 2. The next two each miss one end, and the last is absent.
    draws = pd.DataFrame({"ci_low": [0, 0, 1.5, np.nan], "ci_high": [3, 1.5, 3, np.nan]})
    draws = draws.assign(true_low=1, true_high=2, step=0.4, restriction="cap3", lower=1)
    draws = draws.assign(attempts=2, failed_draws=1, draws=20, level=0.95)

    row = simulation.coverage(draws).iloc[0]

    assert row["coverage"] == 0.25
    assert row["failed_draws"] == 4
    assert row["has_positive_gains"] == 0.5


def test_the_preferred_step_is_the_shortest_that_covers():
    table = pd.DataFrame({"step": [0.2, 0.3, 0.4], "reach": [3, 2, 1], "level": 0.95, "replications": 400})
    two_cover = table.assign(coverage=[0.99, 0.94, 0.9])
    none_covers = table.assign(coverage=[0.91, 0.8, 0.9])

    assert simulation.preferred_step(two_cover) == (0.3, True)
    assert simulation.preferred_step(none_covers) == (0.2, False)


def test_the_default_step_is_the_one_that_the_stored_experiment_prefers(root, config):
    step, _ = simulation.preferred_step(stored_table(root, "coverage"))

    assert step == DEFAULT_STEP
    assert step == config["patent"]["bounds"]["step"]


def test_the_stored_default_regions_cover_and_hold_the_papers(root):
    default_coverage = stored_table(root, "hull_coverage")
    papers_coverage = stored_table(root, "coverage")
    both = default_coverage.merge(papers_coverage, on=["step", "restriction", "replications"], suffixes=("", "_paper"))

    assert len(default_coverage) == 5
    assert len(both) == 5
    assert (both["coverage"] >= both["coverage_paper"].clip(lower=0.93)).all()

    default_regions = stored_table(root, "regions")
    papers_regions = stored_table(root, "bounds")

    assert (default_regions["ci_low"] <= papers_regions["ci_low"] + 1e-9).all()
    assert (default_regions["ci_high"] >= papers_regions["ci_high"] - 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coverage", "hull_coverage"])
def test_the_code_still_gives_the_stored_coverage_experiment(root, config, population, name):
    """If not, store it anew: ./run snapshot --config 'patent={coverage: {rerun: true}}'."""
    patent = config["patent"]
    experiment = patent["coverage"]
    streams = seeded(range(simulation.STORED_REPLICATIONS), experiment["seed"])
    settings = {
        "inference": patent["inference"] | {"level": config["level"]},
        "caps": patent["bounds"]["caps"],
        "draws": experiment["draws"],
    }

    if name == "coverage":
        draws = simulation.replicate(population, streams, steps=patent["steps"]["exponents"], **settings)
    else:
        draws = simulation.replicate_hull(population, streams, step=patent["bounds"]["step"], **settings)

    stored_draws = stored_table(root, f"{name}_slice")
    pd.testing.assert_frame_equal(draws.reset_index(drop=True), stored_draws, check_dtype=False, rtol=1e-6)

    # These columns do not depend on the number of replications.
    columns = ["step", "restriction", "true_low", "true_high", "draws", "level"]
    stored_coverage = stored_table(root, name)
    coverage = simulation.coverage(draws)
    pd.testing.assert_frame_equal(stored_coverage[columns], coverage[columns], check_dtype=False, rtol=1e-6)
    assert set(stored_coverage["replications"]) == {experiment["replications"]}
