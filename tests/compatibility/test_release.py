"""What each release gave, and what it stored, still holds. Anything may be added, but nothing lost or changed."""

import json
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
import release_12d5072
import release_be3378d
from release_tools import DATA_FOLDER, plain, reproduce

import gmmlate
from gmmlate.errors import NOTES
from gmmlate.formula import parser

PROGRAMS = [release_12d5072, release_be3378d]
each_release = pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.STORED.name)
ESTIMATORS = ("2sls", "tsgmm", "egmm", "cue")  # whose order is kept too
# Results that were wrong, as the upgrade note says, and how far they moved. UJIVE left out only one of two kinds of
# cluster, and balance() lacked power under weak instruments.
CORRECTED = {
    r"/\{'cluster': \['room', 'year'\]\}/.*/ujive|/\{'cluster': \['day', 'week'\]\}/\w+": 0.05,
    r"/dummies/balance/\d/p_(value|adjusted)/.*|balance.csv/p_(value|adjusted)/0": 0.1,
}
# Warnings that came with every such design, and now come only where a test finds harm.
NOW_TESTED = {"not_saturated"}
# Here these are notes, or concern only single instruments or the efficient estimators.
NOT_RAISED_BY_THE_FIT = {*NOTES, "two_labels", "exclusive_dummies", "many_instruments", "few_clusters", "no_estimate"}
NOT_RAISED_BY_THE_FIT |= {"weak_instrument", "negative_first_stage", "zero_first_stage", "lone_cluster", "influential"}
NOT_RAISED_BY_THE_FIT |= {"captured", "degenerate_variance", "other_fixed_points"}
# What the upgrade note lists, each as its place, the old value and the new. The default is new, and the target
# misplaces under 0.5% of its weight.
CHANGED = [
    ("/gmmlate/Fit/members/estimate/parameters/estimator", "positional_or_keyword 0", "positional_or_keyword 0 = None"),
    ("/gmmlate/Fit/members/estimate/required", ["estimator"], []),
    *((f"/people/{place}/reachable", False, True) for place in (1, 2, 3)),
]


@pytest.fixture
def one_set(monkeypatch):
    """As if the program said leniency(judge, sets=1), which the upgrade note advises for the earlier numbers."""
    parse = parser._Parser.leniency
    monkeypatch.setattr(parser._Parser, "leniency", lambda self: replace(parse(self), sets=1))


def load(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_kept(old, new, where=""):
    if (where, old, new) in CHANGED:
        return
    if isinstance(old, dict):
        if where.startswith("/targets/"):
            old = {key.replace("complier share surrogate", "complier share"): value for key, value in old.items()}
        if where.endswith("/issued"):
            # The fit raises what concerns its headline. The rest must still be among those that it keeps.
            old = {code: True for code in old if code not in NOT_RAISED_BY_THE_FIT}
        assert [key for key in new if key in old and key in ESTIMATORS] == [key for key in old if key in ESTIMATORS]
        for key in (key for key in old if key in new or key not in NOW_TESTED):
            assert key in new, f"{where} has lost {key}"
            assert_kept(old[key], new[key], f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        assert_kept(dict(enumerate(old)), dict(enumerate(new)), where)
    elif moved := max((share for pattern, share in CORRECTED.items() if re.fullmatch(pattern, where)), default=0):
        assert new == (pytest.approx(old, rel=moved) if isinstance(old, float) else old), where
    else:
        assert new == (pytest.approx(old, rel=1e-5, abs=1e-7) if isinstance(old, float) else old), where


def table_in(path):
    return plain(pd.read_csv(path, index_col=0))


@pytest.mark.parametrize(
    ("program", "part"),
    [pytest.param(one, part, id=f"{one.STORED.name}-{part.__name__}") for one in PROGRAMS for part in one.PARTS],
)
def test_a_program_gets_the_same_results(program, part, one_set):
    assert_kept(load(program.STORED / "values.json")[part.__name__], plain(part()))


def test_a_program_runs_as_it_was_written_on_the_averaged_leniency(tmp_path):
    release_be3378d.reports()
    release_be3378d.command_outputs(tmp_path)
    old, new = load(release_be3378d.STORED / "command/fit.json"), load(tmp_path / "fit.json")
    assert set(old) <= set(new) and old["wald"].keys() == new["wald"].keys()
    before, after = old["estimators"]["2sls"], new["estimators"]["2sls"]
    assert abs(after["estimate"] - before["estimate"]) < before["std_error"]
    assert after["std_error"] < before["std_error"]


def test_the_papers_regions_are_those_of_the_first_release():
    assert_kept(load(release_12d5072.STORED / "regions.json"), release_12d5072.regions(region="paper"))


@each_release
def test_the_command_writes_what_it_wrote(program, tmp_path, one_set):
    program.command_outputs(tmp_path)
    stored = program.STORED / "command"
    old, new = load(stored / "fit.json"), load(tmp_path / "fit.json")
    assert isinstance(new["warnings"], list) and all(isinstance(warning, str) for warning in new["warnings"])
    assert set(old.pop("warning_codes", ())) <= set(new["warning_codes"])
    assert_kept(old | {"warnings": new["warnings"], "gmmlate_version": gmmlate.__version__}, new)
    for name in ("estimators.csv", "wald.csv", "weights.csv"):
        assert_kept(table_in(stored / name), table_in(tmp_path / name), name)
    old, new = (set((folder / "table.tex").read_text().splitlines()) for folder in (stored, tmp_path))
    # UJIVE's column now gives the rows that it used.
    assert {line for line in old if not line.startswith("Observations")} <= new
    assert any(line.startswith("Observations") for line in new)


@pytest.mark.slow
@each_release
def test_a_stored_config_runs_again_and_a_stored_run_is_compared(program, tmp_path):
    folder, old = tmp_path / "one" / "two", shutil.copytree(program.STORED / "run", tmp_path / "old")
    program.write_study_data(tmp_path)
    for path in old.glob("*.json"):
        path.write_text(
            path.read_text()
            .replace(DATA_FOLDER, tmp_path.as_posix())
            .replace("leniency(judge)", "leniency(judge, sets=1)")
        )
    reproduce(folder, "--configfile", old / "config.json")
    new = folder / "results/release_stand_in"
    for path in old.rglob("*.*"):
        again = new / path.relative_to(old)
        assert again.is_file()
        if path.suffix == ".csv":
            assert set(pd.read_csv(path)) <= set(pd.read_csv(again)), path.name
    for path in old.glob("studies/*/*.csv"):
        before, after = (pd.read_csv(one) for one in (path, new / path.relative_to(old)))
        if path.name == "warnings.csv":
            assert set(before["code"]) - NOW_TESTED <= set(after["code"])
        else:
            assert_kept(plain(before), plain(after), path.name)
    assert_kept(load(old / "config.json"), load(new / "config.json"))
    before, after = load(old / "run.json"), load(new / "run.json")
    assert set(before) <= set(after)
    assert_kept({key: before[key] for key in ("format_version", "data", "seeds", "config")}, after)

    shutil.copytree(old, folder / "results/stored")
    reproduce(folder, "compare")
    table = pd.read_csv(folder / "results/comparison.csv", index_col="quantity")
    for study in (old / "star", old / "patent", *old.glob("studies/*")):
        for name, estimate in pd.read_csv(study / "estimators.csv", index_col="estimator")["estimate"].items():
            found = table.loc[f"{study.relative_to(old).as_posix()} {name} estimate", ["stored", new.name]].astype(
                float
            )
            assert found.tolist() == pytest.approx([estimate] * 2, rel=1e-5)
