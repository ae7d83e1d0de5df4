"""A sweep's grid, its table and its curve. The workflow's tests hold its rows against separate runs."""

import copy
import io
import itertools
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
from gmmlate.replication.running.config import checked_config
from gmmlate.replication.sweeps import grid
from gmmlate.replication.sweeps.estimates import estimates_or_refusal
from gmmlate.replication.sweeps.table import gather_points

OWN_STUDY = {"path": "a.csv", "formula": "y ~ [d ~ z]"}


@pytest.fixture(scope="module")
def expand(root, config):
    """Return a function that expands some sweeps under the default config. Its keywords replace other sections."""
    schema = root / "workflow/schemas/config.schema.yaml"

    def expand_sweeps(sweeps, **sections):
        variant = copy.deepcopy(config) | {"sweeps": sweeps} | sections
        return grid.expand(checked_config(variant, schema), schema)

    return expand_sweeps


def test_the_default_has_a_sweep_for_each_application_that_holds_the_papers_specification(expand, config):
    sweeps = expand(config["sweeps"]).values()

    assert [sweep.study for sweep in sweeps] == ["star", "patent"]
    for sweep in sweeps:
        papers_settings = {part: config[sweep.study][part] for part in grid.ESTIMATED_FROM[sweep.study]}
        papers_settings["level"] = 0.95
        assert papers_settings in [point.settings for point in sweep.points]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(3, 40), min_size=1, max_size=3, unique=True),
    st.lists(st.sampled_from([None, 0.9, 0.99]), min_size=1, unique=True),
)
def test_every_combination_is_one_point_whose_id_ignores_the_order_of_the_grid(expand, groups, quantiles):
    forwards = {"patent.groups": groups, "patent.winsorise": quantiles}
    backwards = {"patent.winsorise": quantiles[::-1], "patent.groups": groups[::-1]}

    sweeps = expand({"a": forwards, "b": backwards})

    settings_by_id = {point.id: point.settings for point in sweeps["a"].points}
    settings_by_id_backwards = {point.id: point.settings for point in sweeps["b"].points}
    assert settings_by_id == settings_by_id_backwards
    assert len(settings_by_id) == len(groups) * len(quantiles)
    combinations = {(point["groups"], point["winsorise"]) for point in settings_by_id.values()}
    assert combinations == set(itertools.product(groups, quantiles))


def test_text_from_the_command_line_takes_its_keys_type(expand):
    text_grid = {"star.sample.pre_switch": ["False"], "star.inference.cluster": ["student", ["classroom"]]}

    points = expand({"a": text_grid})["a"].points

    values = [list(point.values.values()) for point in points]
    assert values == [[False, ["student"]], [False, ["classroom"]]]


def test_null_switches_off_and_so_does_leaving_the_study_out(expand):
    assert expand(None) == {}
    assert expand({"a": None, "b": {"patent.groups": None}}) == {}
    assert expand({"a": {"patent.groups": [5]}}, replicate=["star"]) == {}


def test_a_title_or_a_folder_makes_no_new_point(expand):
    sweeps = {"a": {"studies.mine.cluster": ["state"]}}
    moved_and_titled = OWN_STUDY | {"title": "Mine", "path": "elsewhere/a.csv"}

    before = expand(sweeps, studies={"mine": OWN_STUDY})["a"]
    after = expand(sweeps, studies={"mine": moved_and_titled})["a"]

    assert before.points[0].id == after.points[0].id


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
        expand({"a": keys}, studies={"mine": OWN_STUDY})


def refuse_to_fit():
    raise GmmlateError("No rows are left.")


def two_estimates():
    columns = {
        "estimator": ["ols", "2sls"],
        "estimate": [1.0, 2.0],
        "std_error": [0.1, math.nan],
        "ci_low": 0.8,
        "ci_high": 1.2,
    }
    return pd.DataFrame(columns)


def test_a_refused_point_keeps_its_row_and_the_users_text_stays_text():
    # A spreadsheet would read this condition as a formula, and matplotlib would read part of it as mathematics.
    points = [("a", {"studies.m.where": "-$x$ > 0"}), ("b", {"studies.m.where": None})]
    estimates = {"a": estimates_or_refusal(two_estimates), "b": estimates_or_refusal(refuse_to_fit)}

    table = gather_points("s", points, estimates)

    stored = pd.read_csv(io.BytesIO(to_csv(table)))
    assert list(stored.columns[:4]) == ["studies.m.where", "estimator", "estimate", "std_error"]
    assert stored["studies.m.where"][0] == "'-$x$ > 0"
    assert stored["refusal"][2] == "No rows are left."

    curve_axes, choices_axes = specification_curve.figure(table, "studies/m").axes
    choices = [label.get_text() for label in choices_axes.get_yticklabels()]
    assert choices == [r"Rows: -\$x\$ > 0", "Rows: all"]
    curves = {line.get_label(): list(line.get_ydata()) for line in curve_axes.lines[:2]}
    assert curves == {"2SLS": [2.0], "OLS": [1.0]}


def test_a_sweep_without_any_estimate_is_an_error():
    points = [("b", {"key": 1})]
    estimates = {"b": estimates_or_refusal(refuse_to_fit)}

    with pytest.raises(GmmlateError, match=r"No point of sweeps\.s has estimates.*No rows are left"):
        gather_points("s", points, estimates)


def test_without_a_sweep_the_conclusions_rest_on_the_run_itself(root):
    results = {path.stem: pd.read_csv(path) for path in root.glob("results/expected/patent/*.csv")}
    sweep = pd.read_csv(root / "results/expected/sweeps/patent_cuts.csv")
    is_papers_point = (sweep["patent.groups"] == 7) & sweep["patent.winsorise"].isna()

    from_run = specifications.by_estimator(results, [])["egmm"]
    from_sweep = specifications.by_estimator(results, [sweep[is_papers_point]])["egmm"]

    pd.testing.assert_frame_equal(from_sweep[from_run.columns], from_run)


def test_a_point_of_an_own_study_has_the_warnings_that_its_fit_raises(expand, tmp_path):
    # The three columns are independent coin flips, so the instrument has no first stage.
    coin_flips = np.random.default_rng(0).integers(0, 2, (400, 3))
    path = tmp_path / "idle.csv"
    pd.DataFrame(coin_flips, columns=["y", "d", "z"]).to_csv(path, index=False)
    sweeps = expand({"one": {"studies.a.seed": [1]}}, studies={"a": OWN_STUDY})
    (point,) = sweeps["one"].points

    estimates = fitting.main_estimates(str(path), point.settings, 0.95)

    codes = estimates["warnings"][0].split()
    assert "weak_instrument" in codes
