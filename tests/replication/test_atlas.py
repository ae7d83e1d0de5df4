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
    keys, first = ["replication", "design", "quantity"], stored["first_samples"].fillna({"codes": ""})
    draws, first = (table.sort_values(keys, ignore_index=True) for table in (draws, first))
    pd.testing.assert_frame_equal(draws, first, check_dtype=False, rtol=1e-5)


def test_the_atlas_is_wide_and_deep(stored, config):
    table = stored["coverage"]
    assert (
        set(table["design"]) == {*designs.simulated(), "STAR", "patents", "STAR's scores"}
        and table["design"].nunique() >= 20
    )
    assert table["samples"].min() == config["atlas"]["replications"] >= 1000


def test_a_third_of_the_designs_have_unequal_effects(stored):
    assert (
        3 * sum(one.has_unequal_effects for one in designs.simulated().values())
        >= stored["coverage"]["design"].nunique()
    )


def test_every_default_result_covers_or_is_withheld(stored):
    assert (stored["coverage"]["quantity"] == "headline").sum() > 50
    assert "misses" not in set(stored["coverage"]["verdict"])


def test_the_harmless_twins_are_silent(stored):
    assert stored["warning_rates"].query("design in ('a harmless hump', 'fuzzy cut-off')").empty


def test_warnings_are_rare_on_the_tame_designs(stored):
    assert (stored["warning_rates"].query("group == 'tame'")["rate"] <= 0.05).all()


def test_the_page_counts_the_verdicts_and_names_every_design_with_a_miss_or_a_wide_margin(root, stored):
    page, table = (root / "docs/coverage.md").read_text(encoding="utf-8"), stored["coverage"]
    counted = dict(re.findall(r"^\| `(\w+)` \|.*\| (\d+) \|$", page, re.MULTILINE))
    assert counted == {"misses": "0"} | table["verdict"].value_counts().astype(str).to_dict()
    assert all(design in page for design in table.query("verdict in ('misses', 'conservative')")["design"])


def judged(misses, withheld=0):
    """The row for 100 samples, all warned of. The first ones miss, and the first ones are withheld."""
    number = pd.Series(range(100))
    draws = pd.DataFrame({"replication": number, "covers": 1.0 * (number >= misses), "is_withheld": number < withheld})
    return summary.coverage(draws.assign(group="hard", design="d", quantity="2sls", width=1.0, codes="slow")).iloc[0]


def test_no_warning_excuses_a_miss():
    assert [judged(misses)["verdict"] for misses in (1, 5, 8)] == ["conservative", "covers", "misses"]


def test_what_a_default_report_leaves_out_counts_only_by_name():
    assert judged(22, withheld=20)[["coverage", "given", "coverage_by_name"]].tolist() == [0.975, 0.8, 0.78]
    assert judged(50, withheld=95)["verdict"] == "withheld"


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


def test_the_step_down_holds_its_family_wise_size(stored):
    """Over outcomes, and over the differences between subgroups. 93% is three simulation errors below 95%."""
    rows = stored["coverage"].query("quantity in ('step-down', 'subgroups')")
    assert len(rows) == 2 * len(designs.WITH_SEVERAL_OUTCOMES) and rows["coverage"].min() >= 0.93
