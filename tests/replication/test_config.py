import copy
import re

import pytest
import yaml
from snakemake.utils import update_config

from gmmlate import GmmlateError
from gmmlate.replication.paper.overview import setting_changes
from gmmlate.replication.running.arguments import merged
from gmmlate.replication.running.config import checked, flattened, refuse_repeated_keys
from gmmlate.replication.scoreboard import changed_keys


@pytest.fixture
def overlaid(root, config):
    def check(overlay):
        merged = copy.deepcopy(config)
        update_config(merged, overlay)
        return checked(merged, root / "workflow/schemas/config.schema.yaml")

    return check


def nested(key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


@pytest.mark.slow
def test_a_misspelt_key_is_refused_by_name_in_every_section(config, overlaid):
    for key, value in flattened(config | {"sweeps": {}}).items():
        with pytest.raises(GmmlateError, match=re.escape(f"Unknown key '{key}x'. Did you mean '{key.split('.')[-1]}'")):
            overlaid(nested(f"{key}x", value))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("name", "expected"),
        ("name", "mine_stand_in"),
        ("name", "../elsewhere"),
        ("level", 95),
        ("patent.groups", "seven"),
        ("patent.j_groups", [9, 4]),
        ("star.compensatory.shares", []),
        ("star.inference.cluster", ["__import__('os')"]),
        ("star", 3),
        ("theory.rows", 50),
        ("theory.replications", 0),
        ("name", 1.5),
        ("replicate", ["patents"]),
        ("replicate", []),
        ("patent.winsorise", 99),
        ("patent.transform", "log"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(overlaid, key, value):
    with pytest.raises(GmmlateError, match=re.escape(key)):
        overlaid(nested(key, value))


def test_a_missing_key_is_named(root, config):
    partial = copy.deepcopy(config)
    del partial["star"]["sample"]["min_rows"]
    with pytest.raises(GmmlateError, match=r"'star\.sample\.min_rows' is missing"):
        checked(partial, root / "workflow/schemas/config.schema.yaml")


def test_text_from_the_command_line_takes_its_type(config, overlaid):
    def as_text(value):
        if isinstance(value, dict):
            return {key: as_text(item) for key, item in value.items()}
        return [as_text(item) for item in value] if isinstance(value, list) else "null" if value is None else str(value)

    assert overlaid(as_text(config | {"sweeps": {}})) == config


def test_the_default_is_the_papers_specification_and_variants_know_what_they_change(root, config, overlaid):
    changes = {}
    for path in [root / "config/config.yaml", *root.glob("config/variants/*.yaml")]:
        variant = overlaid(yaml.safe_load(path.read_text(encoding="utf-8")))
        changes[variant["name"]] = changed_keys("star", variant["star"]) + changed_keys("patent", variant["patent"])
    assert changes == {
        "default": [],
        "quick": [],
        "reading": ["star.outcome"],
        "five_groups": ["patent.groups"],
        "no_degenerate_school": ["star.sample.min_classrooms"],
        "angrist_evans": [],
        "bail": [],
        "gelbach": [],
    }


def test_the_reports_defaults_are_those_of_the_config(config, overlaid):
    assert setting_changes(overlaid({"patent": {"coverage": {"rerun": True}}})) == []
    (change,) = setting_changes(overlaid({"patent": {"bounds": {"step": 0.25}}}))
    assert (change.key, change.value, change.usual) == ("patent.bounds.step", 0.25, config["patent"]["bounds"]["step"])


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("name: a\nlevel: 0.9\nname: b", "name"),
        ("studies:\n  2024: {path: a}\n  '2024': {path: b}", "studies.2024"),
        ("studies: {a: {sources: [{year: 1, year: 2}]}}", "studies.a.sources.year"),
        ('{\n\t"patent": {"groups": 5},\n\t"patent": {}\n}', "patent"),
    ],
)
def test_a_key_that_stands_twice_is_refused(tmp_path, text, key):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(GmmlateError, match=f"the key '{key}' twice"):
        refuse_repeated_keys([tmp_path / "mine.yaml"])


def test_a_block_that_is_merged_and_overridden_is_no_repeat(root):
    assert refuse_repeated_keys(root.glob("config/**/*.yaml")) is None


def test_every_key_has_a_comment(root):
    lines = (root / "config/config.yaml").read_text(encoding="utf-8").splitlines()
    assert [line for line in lines if re.match(r" *\w+: \S", line) and "#" not in line] == []


def test_a_config_file_of_the_first_release_takes_todays_defaults(root, config):
    earlier = yaml.safe_load((root / "config/config.yaml").read_text(encoding="utf-8"))
    del earlier["replicate"], earlier["studies"], earlier["sweeps"]
    for key in ("winsorise", "transform", "tails"):
        del earlier["patent"][key]
    assert checked(earlier, root / "workflow/schemas/config.schema.yaml") == config | {"sweeps": {}}


@pytest.mark.parametrize("name", ["2024", "2024-01-05"])
def test_a_name_may_look_like_a_number_or_a_date(overlaid, name):
    assert overlaid(yaml.safe_load(f"name: {name}"))["name"] == name


def test_a_study_needs_only_its_data_and_formula_and_takes_its_types(overlaid):
    given = {"path": "a.csv", "formula": "y ~ [d ~ z]", "cluster": "room", "traits": [1990], "winsorise": "0.99"}
    study = overlaid({"studies": {2024: given}})["studies"]["2024"]
    wanted = {"cluster": ["room"], "traits": ["1990"], "winsorise": 0.99, "targets": ["equal"], "weights": None}
    assert {key: study[key] for key in wanted} == wanted


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        ({"a": {"path": "a.csv"}}, "'studies.a.formula' is missing"),
        ({"a": {"formula": "f"}}, "studies.a: give either path or dataset"),
        ({"a": {"path": "a.csv", "formula": "f", "clusters": []}}, "'studies.a.clusters'. Did you mean 'cluster'"),
        ({"a": {"path": "a.csv", "formula": "f", "targets": ["equl"]}}, "studies.a.targets.0.*A target is equal"),
        ({"a": {"path": "a.csv", "formula": "f", "urls": ["http://127.0.0.1/a"]}}, "urls needs sha256"),
        ({"a b": {"path": "a.csv", "formula": "f"}}, "name is that of its folder"),
    ],
)
def test_a_mistake_in_a_study_is_named(overlaid, studies, message):
    with pytest.raises(GmmlateError, match=message):
        overlaid({"studies": studies})


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("verify --config name=a -n -C level=0.9 b=c", "verify -n --config name=a level=0.9 b=c"),
        ("--configfile a --config=b=c --configfiles d e -- all", "--configfile a d e --config b=c -- all"),
        ("--config name=a --cores 2 --configfile b", "--cores 2 --configfile b --config name=a"),
    ],
)
def test_repeated_flags_are_joined(given, wanted):
    assert merged(given.split()) == wanted.split() == merged(wanted.split())
