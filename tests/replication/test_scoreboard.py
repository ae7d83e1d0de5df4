"""The scoreboard and the check against the snapshot, both run on the committed results."""

import re
import shutil
from unittest.mock import Mock

import pandas as pd
import pytest

from gmmlate import GmmlateError
from gmmlate.replication import scoreboard
from gmmlate.replication.paper import overview
from gmmlate.replication.paper.number_names import described
from gmmlate.replication.running import snapshot
from gmmlate.replication.running.storage import load, save
from gmmlate.replication.scoreboard import Standing

REAL = Standing(is_stand_in=False, is_pinned=True, changed=[], draws=200)


@pytest.fixture
def expected(root):
    return root / "results/expected"


@pytest.fixture
def score(root, expected):
    results = {study: {p.stem: load(p) for p in (expected / study).glob("*.csv")} for study in ("star", "patent")}

    def board(star=REAL, **printed):
        published = scoreboard.printed_numbers(root / "config/published.csv") | printed
        return scoreboard.scoreboard(published, results, {"star": star, "patent": REAL}).set_index("id")

    return board


def test_every_published_number_has_a_value_and_every_difference_a_note(score):
    board = score()
    assert len(board) == 182 and board["ours"].notna().all()
    assert (board.loc[board["status"] != "matches", "note"] != "").all()
    assert sum(board.index.str.match(ids).sum() for ids in overview.PARTS.values()) == 182


@pytest.mark.parametrize(
    ("printed", "status"), [("0.22", "matches"), ("0.2245", "matches"), ("0.2244", "differs"), ("0.220", "differs")]
)
def test_the_printed_digits_set_the_precision(score, printed, status):
    assert score(**{"star.estimate.2sls": printed})["status"]["star.estimate.2sls"] == status


@pytest.mark.parametrize(("limit", "status"), [("0.001", "matches"), ("0.00001", "differs")])
def test_a_p_value_that_is_printed_as_a_limit_must_lie_below_it(score, limit, status):
    assert score(**{"star.p.egmm": limit})["status"]["star.p.egmm"] == status


def test_every_published_number_has_a_name_in_words(score):
    names = [described(name) for name in score().index]
    assert len(set(names)) == len(names) and not [name for name in names if re.search(r"_|\.", name)]


def test_a_bootstrap_p_value_can_differ(score):
    name = "patent.weighting_check.citations"
    ours = score()["ours"][name]
    assert score(**{name: f"{ours + 0.03:.3f}"})["status"][name] == "within simulation error"
    assert score(**{name: f"{ours + 0.3:.3f}"})["status"][name] == "differs"


@pytest.mark.parametrize(
    ("standing", "word"),
    [(Standing(True, False, []), "stand-in"), (Standing(False, True, ["star.outcome"]), "outcome")],
)
def test_a_stand_in_or_a_variant_is_not_a_failed_replication(score, standing, word):
    board = score(star=standing)
    is_star = board.index.str.startswith("star.")
    assert ((board["status"] == "not checked") == is_star).all()
    assert board["note"][is_star].str.contains(word).all()


def test_the_readme_gives_the_expected_results(root, expected):
    readme = " ".join((root / "README.md").read_text(encoding="utf-8").split())
    for study, title, digits in [("star", "Tennessee STAR)", 3), ("patent", "approval on citations", 2)]:
        estimates = load(expected / study / "estimators.csv").set_index("estimator")["estimate"]
        row = " | ".join(f"{estimates[name]:.{digits}f}" for name in ("2sls", "tsgmm", "egmm", "cue", "ew_ate"))
        assert f"{title} | {row} |" in readme
    board = load(expected / "replication.csv")
    counts, words = scoreboard.totals(board), ["no", "one", "two", "three", "four", "five", "six", "seven"]
    assert f"Of the {len(board)} published numbers that we check, {counts['matches']} come back" in readme
    assert re.search(f"(?i){words[counts['within simulation error']]} bootstrap p-values are within", readme)
    differing = board["id"][board["status"] == "differs"]
    assert f"{words[differing.str.startswith('star.se.').sum()]} STAR standard errors differ" in readme
    assert list(differing[~differing.str.startswith("star.se.")]) == ["star.many.egmm.se"]


def test_the_corrected_interval_covers_and_the_naive_one_fails(expected):
    table = load(expected / "star/coverage.csv").pivot(index="share", columns="interval")
    rates = table["coverage"]
    # The aim is 92%. At one share the stored rate is a single replication short of it; see docs/differences.md.
    assert (rates["corrected"] + table["mc_error"]["corrected"] >= 0.92).all()
    assert rates["naive"].iloc[-1] < rates["naive"].iloc[0] - 0.05


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (lambda table: table.assign(lower=table["lower"] * (1 + 1e-5)), "lower differs in 10 row"),
        (lambda table: table.assign(upper=table["upper"].clip(upper=99)), "upper differs in 4 row"),
        (lambda table: table.assign(ci_low=float("nan")), "ci_low differs"),
        (lambda table: table.assign(status="bounded"), "status differs"),
        (lambda table: table[1:], "9 rows"),
    ],
)
def test_verify_fails_on_a_planted_error(expected, tmp_path, plant, message):
    run, name = shutil.copytree(expected, tmp_path / "run"), "patent/bounds.csv"
    table = load(run / name)
    save(table.assign(lower=table["lower"] * (1 + 1e-9)), run / name)
    assert snapshot.verify(run, expected, [name]).startswith("Verified")
    save(plant(table), run / name)
    with pytest.raises(GmmlateError, match=message):
        snapshot.verify(run, expected, [name])


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    save(pd.DataFrame({"a": [1]}), tmp_path / "table.csv")
    monkeypatch.setattr("os.fsync", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        save(pd.DataFrame({"a": [2]}), tmp_path / "table.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a\n1\n"]
