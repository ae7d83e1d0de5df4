"""The calibrated patent population, whose truths the coverage experiment rests on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gmmlate.replication.frames import seeded
from gmmlate.replication.patent import appendix, calibration, cleaning, estimates, policy, simulation


@pytest.fixture(scope="module")
def published(root):
    return dict(pd.read_csv(root / "config/published.csv").to_numpy())


@pytest.fixture(scope="module")
def population(published):
    return calibration.calibrated(published)


def test_the_stand_in_is_seeded_and_like_the_printed_table(population, published):
    data = simulation.stand_in(population, 1)
    assert data.equals(simulation.stand_in(population, 1))
    table = appendix.group_table(data.assign(group=data["group"] + 1)).set_index("group")
    for group in table.index[:-1]:
        assert table["approved"][group] == pytest.approx(published[f"patent.{group}.approved"], abs=0.025)
        assert table["lenience"][group] == pytest.approx(published[f"patent.{group}.lenience"], abs=0.03)
    assert table["rows"]["total"] == pytest.approx(published["patent.total.rows"], rel=0.04)


@pytest.mark.slow
def test_a_large_sample_finds_the_stated_truths(population):
    large = replace(population, rows=1_000_000, examiners=800_000)
    sample = cleaning.sample(large.draw(np.random.default_rng(0)), simulation.ALL_ROWS)
    fit = estimates.fit(sample, "follow_on", 7, {"correction": "none"})
    wald, weights = population.truths("follow_on")
    assert (np.abs(fit.wald["estimate"] - wald) < 3.5 * fit.wald["std_error"]).all()
    assert_allclose(policy.staircase(fit).type_weights["target"], weights, atol=0.01)


def test_each_restriction_narrows_the_true_range(population):
    ranges = simulation.true_ranges(population, [3])
    assert ranges["nonnegative"][0] < ranges["increasing"][0] == ranges["cap3"][0] < ranges["cap3"][1] < np.inf


def test_a_region_covers_only_if_it_holds_the_whole_range():
    draws = pd.DataFrame({"ci_low": [0, 0, 1.5, np.nan], "ci_high": [3, 1.5, 3, np.nan], "true_low": 1, "true_high": 2})
    draws = draws.assign(step=0.4, restriction="cap3", lower=1, attempts=2, failed_draws=1, draws=20, level=0.95)
    row = simulation.coverage(draws).iloc[0]
    assert (row["coverage"], row["failed_draws"], row["has_positive_gains"]) == (0.25, 4, 0.5)


def test_the_preferred_step_is_the_shortest_that_covers():
    table = pd.DataFrame({"step": [0.2, 0.3, 0.4], "reach": [3, 2, 1], "level": 0.95, "replications": 400})
    assert simulation.preferred_step(table.assign(coverage=[0.99, 0.94, 0.9])) == (0.3, True)
    assert simulation.preferred_step(table.assign(coverage=[0.91, 0.8, 0.9])) == (0.2, False)


def test_the_default_step_is_the_one_that_the_stored_experiment_prefers(root, config):
    from gmmlate.targets.projection import DEFAULT_STEP

    step, _ = simulation.preferred_step(pd.read_csv(root / "results/expected/patent/coverage.csv"))
    assert step == DEFAULT_STEP == config["patent"]["bounds"]["step"]


def test_the_stored_default_regions_cover_and_hold_the_papers(root):
    paper, hull, on_data, ours = (
        pd.read_csv(root / f"results/expected/patent/{name}.csv")
        for name in ("coverage", "hull_coverage", "bounds", "regions")
    )
    both = hull.merge(paper, on=["step", "restriction", "replications"], suffixes=("", "_paper"))
    assert len(both) == len(hull) == 5
    assert (both["coverage"] >= both["coverage_paper"].clip(lower=0.93)).all()
    assert ((ours["ci_low"] <= on_data["ci_low"] + 1e-9) & (ours["ci_high"] >= on_data["ci_high"] - 1e-9)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coverage", "hull_coverage"])
def test_the_code_still_gives_the_stored_coverage_experiment(root, config, published, name):
    """If not, store it anew: ./run snapshot --config 'patent={coverage: {rerun: true}}'."""
    patent, expected = config["patent"], root / "results/expected/patent"
    experiment, inference = patent["coverage"], patent["inference"] | {"level": config["level"]}
    replicate, steps = {
        "coverage": (simulation.replicate, patent["steps"]["exponents"]),
        "hull_coverage": (simulation.replicate_hull, patent["bounds"]["step"]),
    }[name]
    population, streams = calibration.calibrated(published), seeded(range(simulation.SLICE), experiment["seed"])
    draws = replicate(population, streams, inference, patent["bounds"]["caps"], steps, experiment["draws"])
    stored, table = pd.read_csv(expected / f"{name}_slice.csv"), pd.read_csv(expected / f"{name}.csv")
    pd.testing.assert_frame_equal(draws.reset_index(drop=True), stored, check_dtype=False, rtol=1e-6)
    shared = ["step", "restriction", "true_low", "true_high", "draws", "level"]
    pd.testing.assert_frame_equal(table[shared], simulation.coverage(draws)[shared], check_dtype=False, rtol=1e-6)
    assert set(table["replications"]) == {experiment["replications"]}
