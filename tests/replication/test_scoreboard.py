"""The scoreboard on the committed results, and what the README says of it."""

import re

import pytest

from gmmlate.replication import scoreboard
from gmmlate.replication.paper import overview
from gmmlate.replication.paper.number_names import described
from gmmlate.replication.running.storage import load
from gmmlate.replication.scoreboard import Standing

AS_IN_PAPER = Standing(is_stand_in=False, is_pinned=True, changed_keys=[], draws=200)
STAND_IN = Standing(is_stand_in=True, is_pinned=False, changed_keys=[])
VARIANT = Standing(is_stand_in=False, is_pinned=True, changed_keys=["star.outcome"])

NUMBER_WORDS = ["no", "one", "two", "three", "four", "five", "six", "seven"]


@pytest.fixture
def expected(root):
    return root / "results/expected"


@pytest.fixture
def make_board(root, expected):
    """Return a function that gives the scoreboard by id, with other printed numbers or another standing for STAR."""
    results = {}
    for study in ("star", "patent"):
        results[study] = {path.stem: load(path) for path in (expected / study).glob("*.csv")}

    def make(printed=None, star_standing=AS_IN_PAPER):
        published = scoreboard.printed_numbers(root / "config/published.csv") | (printed or {})
        standings = {"star": star_standing, "patent": AS_IN_PAPER}
        return scoreboard.scoreboard(published, results, standings).set_index("id")

    return make


def test_every_published_number_has_a_value_and_every_difference_a_note(make_board):
    board = make_board()

    assert len(board) == 182
    assert board["ours"].notna().all()

    notes_on_differences = board.loc[board["status"] != "matches", "note"]
    assert (notes_on_differences != "").all()

    counts_by_part = [board.index.str.match(pattern).sum() for pattern in overview.PARTS.values()]
    assert sum(counts_by_part) == 182


@pytest.mark.parametrize(
    ("printed", "status"),
    [
        ("0.22", "matches"),
        ("0.2245", "matches"),
        ("0.2244", "differs"),
        ("0.220", "differs"),
    ],
)
def test_the_printed_digits_set_the_precision(make_board, printed, status):
    board = make_board({"star.estimate.2sls": printed})

    assert board["status"]["star.estimate.2sls"] == status


@pytest.mark.parametrize(("limit", "status"), [("0.001", "matches"), ("0.00001", "differs")])
def test_a_p_value_that_is_printed_as_a_limit_must_lie_below_it(make_board, limit, status):
    board = make_board({"star.p.egmm": limit})

    assert board["status"]["star.p.egmm"] == status


def test_every_published_number_has_a_name_in_words(make_board):
    names = [described(number_id) for number_id in make_board().index]

    assert len(set(names)) == len(names)
    for name in names:
        assert not re.search(r"_|\.", name)


def test_a_bootstrap_p_value_can_differ(make_board):
    number_id = "patent.weighting_check.citations"
    ours = make_board()["ours"][number_id]

    near = make_board({number_id: f"{ours + 0.03:.3f}"})
    far = make_board({number_id: f"{ours + 0.3:.3f}"})

    assert near["status"][number_id] == "within simulation error"
    assert far["status"][number_id] == "differs"


@pytest.mark.parametrize(("standing", "word"), [(STAND_IN, "stand-in"), (VARIANT, "outcome")])
def test_a_stand_in_or_a_variant_is_not_a_failed_replication(make_board, standing, word):
    board = make_board(star_standing=standing)

    is_star = board.index.str.startswith("star.")
    is_not_checked = board["status"] == "not checked"
    assert (is_not_checked == is_star).all()
    assert board["note"][is_star].str.contains(word).all()


def test_the_readme_gives_the_expected_results(root, expected):
    readme = " ".join((root / "README.md").read_text(encoding="utf-8").split())

    for study, title, digits in [("star", "Tennessee STAR)", 3), ("patent", "approval on citations", 2)]:
        estimates = load(expected / study / "estimators.csv").set_index("estimator")["estimate"]
        cells = [f"{estimates[name]:.{digits}f}" for name in ("2sls", "tsgmm", "egmm", "cue", "ew_ate")]
        assert f"{title} | {' | '.join(cells)} |" in readme

    board = load(expected / "replication.csv")
    counts = scoreboard.totals(board)
    assert f"Of the {len(board)} published numbers that we check, {counts['matches']} come back" in readme

    within_error = NUMBER_WORDS[counts["within simulation error"]]
    assert re.search(f"(?i){within_error} bootstrap p-values are within", readme)

    differing = board["id"][board["status"] == "differs"]
    is_star_std_error = differing.str.startswith("star.se.")
    assert f"{NUMBER_WORDS[is_star_std_error.sum()]} STAR standard errors differ" in readme
    # The only other one is the second printing of EGMM's.
    assert list(differing[~is_star_std_error]) == ["star.many.egmm.se"]
