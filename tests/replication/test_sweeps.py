"""A sweep's grid, its table and its curve. The workflow's tests hold its rows against separate runs."""

import copy
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmlate import GmmlateError
from gmmlate.exhibits import to_csv
from gmmlate.replication.own import fitting
from gmmlate.replication.paper import specification_curve, specifications
from gmmlate.replication.running.config import checked
from gmmlate.replication.sweeps import estimates, grid, table

STUDY = {"path": "a.csv", "formula": "y ~ [d ~ z]"}


@pytest.fixture(scope="module")
def expand(root, config):
    def sweeps_of(sweeps, **others):
        schema = root / "workflow/schemas/config.schema.yaml"
        return grid.expand(checked(copy.deepcopy(config) | {"sweeps": sweeps} | others, schema), schema)

    return sweeps_of


def test_the_default_has_a_sweep_for_each_application_that_holds_the_papers_specification(expand, config):
    sweeps = expand(config["sweeps"]).values()
    assert [sweep.study for sweep in sweeps] == ["star", "patent"]
    for sweep in sweeps:
        papers = {part: config[sweep.study][part] for part in grid.ESTIMATED_FROM[sweep.study]} | {"level": 0.95}
        assert papers in [point.settings for point in sweep.points]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(3, 40), min_size=1, max_size=3, unique=True),
    st.lists(st.sampled_from([None, 0.9, 0.99]), min_size=1, unique=True),
)
def test_every_combination_is_one_point_whose_id_ignores_the_order_of_the_grid(expand, groups, quantiles):
    sweeps = expand(
        {
            "a": {"patent.groups": groups, "patent.winsorise": quantiles},
            "b": {"patent.winsorise": quantiles[::-1], "patent.groups": groups[::-1]},
        }
    )
    first, second = ({point.id: point.settings for point in sweep.points} for sweep in sweeps.values())
    assert first == second and len(first) == len(groups) * len(quantiles)
    assert {(one["groups"], one["winsorise"]) for one in first.values()} == {(g, q) for g in groups for q in quantiles}


def test_text_from_the_command_line_takes_its_keys_type(expand):
    given = {"star.sample.pre_switch": ["False"], "star.inference.cluster": ["student", ["classroom"]]}
    values = [list(point.values.values()) for point in expand({"a": given})["a"].points]
    assert values == [[False, ["student"]], [False, ["classroom"]]]


def test_null_switches_off_and_so_does_leaving_the_study_out(expand):
    assert expand(None) == expand({"a": None, "b": {"patent.groups": None}}) == {}
    assert expand({"a": {"patent.groups": [5]}}, replicate=["star"]) == {}


def test_a_title_or_a_folder_makes_no_new_point(expand):
    sweeps = {"a": {"studies.mine.cluster": ["state"]}}
    studies = [{"mine": STUDY}, {"mine": STUDY | {"title": "Mine", "path": "elsewhere/a.csv"}}]
    assert len({expand(sweeps, studies=one)["a"].points[0].id for one in studies}) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"patent.group": [5]}, "nearest such key is 'patent.groups'"),
        ({"patent.bounds.step": [0.3]}, "not a key of a study's sample, model or inference"),
        ({"studies.mime.where": ["x > 0"]}, "nearest such key is 'studies.mine.where'"),
        ({"patent.groups": [5], "star.outcome": ["math"]}, "both patent and star"),
        ({"patent.groups": [2]}, "patent.groups: 2 is less than the minimum"),
        ({"patent.groups": [5, "5"]}, "twice"),
        ({"patent.groups": 5}, "Give a dotted key a list of values"),
        ({"patent.groups": []}, "Give a dotted key a list of values"),
        ({"patent": {"groups": [5]}}, "Give a dotted key a list of values"),
    ],
)
def test_a_mistake_in_a_sweep_is_named(expand, keys, message):
    with pytest.raises(GmmlateError, match=f"(?s)sweeps.a.*{message}"):
        expand({"a": keys}, studies={"mine": STUDY})


def refuse():
    raise GmmlateError("No rows are left.")


@pytest.fixture
def gathered():
    rows = pd.DataFrame({"estimator": ["ols", "2sls"], "estimate": [1.0, 2.0], "std_error": [0.1, math.nan]})
    points = {
        "a": estimates.or_refusal(lambda: rows.assign(ci_low=0.8, ci_high=1.2)),
        "b": estimates.or_refusal(refuse),
    }
    return table.gathered("s", [("a", {"studies.m.where": "-$x$ > 0"}), ("b", {"studies.m.where": None})], points)


def test_a_refused_point_keeps_its_row_and_the_users_text_stays_text(gathered):
    stored = pd.read_csv(io.BytesIO(to_csv(gathered)))
    assert list(stored.columns[:4]) == ["studies.m.where", "estimator", "estimate", "std_error"]
    assert stored["studies.m.where"][0] == "'-$x$ > 0" and stored["refusal"][2] == "No rows are left."
    top, bottom = specification_curve.figure(gathered, "studies/m").axes
    assert [label.get_text() for label in bottom.get_yticklabels()] == [r"Rows: -\$x\$ > 0", "Rows: all"]
    assert {line.get_label(): list(line.get_ydata()) for line in top.lines[:2]} == {"2SLS": [2.0], "OLS": [1.0]}


def test_a_sweep_without_any_estimate_is_an_error():
    with pytest.raises(GmmlateError, match=r"No point of sweeps\.s has estimates.*No rows are left"):
        table.gathered("s", [("b", {"key": 1})], {"b": estimates.or_refusal(refuse)})


def test_without_a_sweep_the_conclusions_rest_on_the_run_itself(root):
    results = {path.stem: pd.read_csv(path) for path in root.glob("results/expected/patent/*.csv")}
    sweep = pd.read_csv(root / "results/expected/sweeps/patent_cuts.csv")
    papers = sweep[(sweep["patent.groups"] == 7) & sweep["patent.winsorise"].isna()]
    alone, of_sweep = (specifications.by_estimator(results, sweeps)["egmm"] for sweeps in ([], [papers]))
    pd.testing.assert_frame_equal(of_sweep[alone.columns], alone)


def test_a_point_of_an_own_study_has_the_warnings_that_its_fit_raises(expand, tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (400, 3)), columns=["y", "d", "z"])
    rows.to_csv(path := tmp_path / "idle.csv", index=False)
    (point,) = expand({"one": {"studies.a.seed": [1]}}, studies={"a": STUDY})["one"].points
    estimated = fitting.main_estimates(str(path), point.settings, 0.95)
    assert "weak_instrument" in estimated["warnings"][0].split()
