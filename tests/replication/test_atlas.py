"""The stored coverage atlas is what the code gives, and its page says what it holds."""

import re

import pandas as pd
import pytest

from gmmlate.replication.atlas import designs, summary, trial
from gmmlate.replication.frames import seeded
from gmmlate.replication.star import calibration, cleaning, records


@pytest.fixture(scope="module")
def stored(root):
    names = ("coverage", "warning_rates", "first_samples")
    return {name: pd.read_csv(root / f"results/expected/atlas/{name}.csv") for name in names}


@pytest.mark.slow
def test_the_code_still_gives_the_first_samples_of_every_design(root, config, real_data, stored):
    """If not, run ./run atlas, and store its files as docs/coverage.md says."""
    sample = cleaning.sample(records.from_dataverse(real_data("STAR_Students.RData")), "math", config["star"]["sample"])
    published = dict(pd.read_csv(root / "config/published.csv").to_numpy())
    streams = seeded(range(summary.FIRST_SAMPLES), 0)
    draws = trial.simulate(sample, calibration.calibrate(sample), published, streams, config["atlas"]["seed"])
    pd.testing.assert_frame_equal(draws, stored["first_samples"].fillna({"codes": ""}), check_dtype=False, rtol=1e-5)


def test_the_atlas_is_wide_and_deep(stored, config):
    table = stored["coverage"]
    assert set(table["design"]) == {*designs.simulated(), "STAR", "patents"} and table["design"].nunique() >= 20
    assert set(table["samples"]) == {config["atlas"]["replications"]} and table["samples"].min() >= 1000


def test_warnings_are_rare_on_the_tame_designs(stored):
    assert (stored["warning_rates"].query("group == 'tame'")["rate"] <= 0.05).all()


def test_the_page_counts_the_verdicts_and_names_every_design_with_a_silent_miss(root, stored):
    page, table = (root / "docs/coverage.md").read_text(encoding="utf-8"), stored["coverage"]
    counted = dict(re.findall(r"^\| `(\w+)` \|.*\| (\d+) \|$", page, re.MULTILINE))
    assert counted == {"misses": "0"} | table["verdict"].value_counts().astype(str).to_dict()
    assert all(design in page for design in table.query("verdict == 'misses'")["design"])


def test_a_miss_counts_as_warned_only_if_nine_in_ten_carry_the_cause():
    def verdict(misses, warned, quantity="2sls"):
        rows = [(1.0, False)] * (100 - misses) + [(0.0, place < warned) for place in range(misses)]
        draws = pd.DataFrame(rows, columns=["covers", "has_cause"]).assign(group="hard", design="d", width=1.0)
        return summary.coverage(draws.assign(quantity=quantity))["verdict"].item()

    assert [verdict(5, 0), verdict(20, 18), verdict(20, 17)] == ["covers", "warned", "misses"]
    assert [verdict(1, 1), verdict(1, 0), verdict(1, 0, "joint set")] == ["conservative", "misses", "covers"]
    assert verdict(0, 0) == "misses"


def test_a_design_that_is_rerun_replaces_only_its_own_rows(stored):
    name, design = "three coins", designs.simulated()["three coins"]
    rows = [
        {"replication": number} | row for number, rng in seeded(range(3), 5) for row in trial.one_sample(design, rng)
    ]
    merged = summary.summarise(pd.DataFrame(rows).assign(group="tame", design=name), stored)
    for key, table in stored.items():
        others, kept = (one[one["design"] != name].reset_index(drop=True) for one in (table, merged[key]))
        if key == "warning_rates":
            others, kept = (one.sort_values(["design", "code"], ignore_index=True) for one in (others, kept))
        pd.testing.assert_frame_equal(kept, others, check_dtype=False)
    assert merged["coverage"]["design"].tolist() == stored["coverage"]["design"].tolist()
    assert set(merged["coverage"].query("design == @name")["samples"]) == {3}
