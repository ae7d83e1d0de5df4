"""The workflow's rules against the manual, and the studies against the library's public names."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

import gmmlate
from gmmlate import exhibits
from gmmlate.replication.patent import records
from gmmlate.replication.running import reproduce

PACKAGE = Path(gmmlate.__file__).parent


@pytest.fixture(scope="module")
def rules(root):
    text = "".join(path.read_text(encoding="utf-8") for path in root.glob("workflow/rules/*.smk"))
    return dict(re.findall(r"(?m)^rule (\w+):\n((?:    .*\n)+)", text))


def test_every_rule_is_in_the_manual_and_the_cluster_profile_names_no_other(root, rules):
    resources = yaml.safe_load((root / "profiles/slurm/config.yaml").read_text(encoding="utf-8"))["set-resources"]
    assert set(resources) <= set(rules)
    manual = (root / "docs/exhibits.md").read_text(encoding="utf-8")
    assert [name for name in rules if f"`{name}`" not in manual] == []


def test_every_rule_that_makes_a_result_reruns_when_the_code_changes(rules):
    assert [name for name, text in rules.items() if "output:" in text and "CODE," not in text] == ["html_report"]


def test_only_the_rules_that_watch_all_code_use_the_code_for_exhibits(root, rules):
    """The other rules do not rerun when such a file changes. An import contract covers the modules that they use."""
    for name, text in rules.items():
        script = root / "workflow/rules" / re.search(r'"(\.\./scripts/.*)"', text)[1]
        assert "ALL_CODE" in text or not re.search(r"replication\.(paper|own)", script.read_text()), name


def test_the_replication_uses_public_names_only():
    public = {"gmmlate": {*gmmlate.__all__, "exhibits"}, "gmmlate.exhibits": set(exhibits.__all__)}
    # The command shares these with the workflow.
    public |= {"gmmlate.study": {"Study", "Findings"}, "gmmlate.saving": {"write_together"}}
    for path in (PACKAGE / "replication").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Import(names):
                    assert not [one.name for one in names if one.name.startswith("gmmlate.")], path
                case ast.ImportFrom(module, names) if re.match(r"gmmlate(?!\.replication)", module):
                    assert {one.name for one in names} <= public.get(module, set()), path
                case ast.Attribute(ast.Name("gmmlate"), name) if not name.endswith("__"):
                    assert name in public["gmmlate"], path
                case ast.Attribute(owner, name) if name.startswith("_") and not name.endswith("__"):
                    assert ast.unparse(owner) == "self", path


def test_a_file_without_the_studys_columns_is_refused_by_name():
    with pytest.raises(gmmlate.GmmlateError, match="no column 'gau'"):
        records.from_file(pd.DataFrame({"other": [1]}))


@pytest.mark.parametrize("stamp", [None, "of another release"])
def test_an_earlier_workflow_is_set_aside_whole_and_its_config_and_results_are_kept(root, tmp_path, capsys, stamp):
    users = ["config/config.yaml", "config/variants/mine.yaml", "results/default/star/wald.csv"]
    releases = ["Snakefile", "workflow/rules/common.smk", "config/published.csv", "results/expected/replication.csv"]
    for name in [*users, *releases]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("earlier")
    if stamp:
        (tmp_path / reproduce.STAMP).write_text(stamp)
    for _ in range(2):
        reproduce.lay_out(tmp_path)
    (aside,) = tmp_path.glob("earlier_workflow_*")
    assert str(aside) in capsys.readouterr().err
    assert {(aside / name).read_text() for name in releases} == {(tmp_path / name).read_text() for name in users}
    assert [name for name in releases if (tmp_path / name).read_bytes() != (root / name).read_bytes()] == []


def test_a_clone_keeps_its_own_workflow(tmp_path):
    (tmp_path / "src/gmmlate").mkdir(parents=True)
    (tmp_path / "config").mkdir()
    (tmp_path / "config/published.csv").touch()
    reproduce.lay_out(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config", "src"]
