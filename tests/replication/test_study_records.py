"""Each study's record against its code, the manual and the library's public names."""

import ast
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest
import yaml
from gmmlate.replication.dependencies import PACKAGE, module_file, modules_of

import gmmlate
from gmmlate import exhibits
from gmmlate.replication import job, reproduce
from gmmlate.replication.patent import records
from gmmlate.replication.study import OWN, STUDIES

STEPS = {f"{name}_{key}": (study, step) for name, study in STUDIES.items() for key, step in study.steps.items()}
STEPS |= {f"studies_<study>_{key}": (OWN, step) for key, step in OWN.steps.items()}


@pytest.mark.parametrize("rule", STEPS)
def test_each_call_is_given_all_that_it_names(rule):
    study, step = STEPS[rule]
    known = {entry.split(" = ")[0].rpartition(".")[2] for entry in step.settings}
    for name in step.reads:
        earlier = study.steps.get(name)
        known |= {name} if earlier is None else {*earlier.data, *["results"] * bool(earlier.results)}
        known |= {"draws"} if earlier and earlier.simulates else set()
    known |= {"streams"} if step.simulates else {"is_stand_in"} if step.tables or step.figures else set()
    for name, _, function in (call.rpartition(" = ") for call in step.calls):
        assert set(inspect.signature(resolve_name(study.path_of(function))).parameters) <= known, function
        known.add(name)


def test_calls_see_the_values_and_what_earlier_calls_gave():
    calls = [("tree", "ast:parse"), ("", f"{__name__}:described")]
    values = {"source": "1", "filename": "", "mode": "eval", "type_comments": False, "feature_version": None}
    given = job.call_in_order(calls, values | {"optimize": -1})
    assert given["kind"] == "Expression of 1"


def described(tree, source):
    return {"kind": f"{type(tree).__name__} of {source}"}


def test_every_rule_has_cluster_resources_and_a_place_in_the_manual(root):
    texts = [path.read_text(encoding="utf-8") for path in root.glob("workflow/rules/*.smk")]
    written = {block.partition(":")[0]: block for text in texts for block in text.split("\nrule ")[1:]}
    resources = yaml.safe_load((root / "profiles/slurm/config.yaml").read_text(encoding="utf-8"))["set-resources"]
    assert set(resources) == {name for name, block in written.items() if "localrule: True" not in block}
    assert all(step.minutes > 0 and step.megabytes > 0 for _, step in STEPS.values())
    manual = (root / "docs/exhibits.md").read_text(encoding="utf-8")
    assert [name for name in [*written, *STEPS] if f"`{name}`" not in manual] == []


def test_the_replication_uses_public_names_only():
    public = {"gmmlate": {*gmmlate.__all__, "exhibits"}, "gmmlate.exhibits": set(exhibits.__all__)}
    for path in (PACKAGE / "replication").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Import(names):
                    assert not [one.name for one in names if one.name.startswith("gmmlate.")], path
                case ast.ImportFrom(module, names) if re.match(r"gmmlate(?!\.replication)", module):
                    assert {one.name for one in names} <= public.get(module, set()), path
                case ast.Attribute(ast.Name("gmmlate"), name):
                    assert name in public["gmmlate"], path
                case ast.Attribute(owner, name) if name.startswith("_") and not name.endswith("__"):
                    assert ast.unparse(owner) == "self", path


def test_a_job_depends_on_the_homes_of_the_public_names_that_it_uses():
    def behind(module):
        return set(map(Path, modules_of(module_file(f"gmmlate.replication.{module}"))))

    fit, read, style = (
        Path(inspect.getfile(inspect.unwrap(one))) for one in (gmmlate.fit, gmmlate.read, exhibits.canvas)
    )
    assert behind("star.simulation") & {fit, read, style} == {fit}
    assert behind("star.records") & {fit, read, style} == {read}
    assert behind("star.cleaning") & {fit, read, style} == set()
    assert not [path for path in behind("star.figures") if path.parent.name == "patent"]
    assert behind("own.exhibits") >= set(style.parent.glob("*.py"))


def test_a_name_that_cannot_be_traced_depends_on_the_whole_package(tmp_path):
    (tmp_path / "job.py").write_text("import gmmlate\ngmmlate.unheard_of()")
    assert set(map(str, PACKAGE.rglob("*.py"))) <= set(modules_of(tmp_path / "job.py"))


def test_a_file_without_the_studys_columns_is_refused_by_name():
    with pytest.raises(gmmlate.GmmlateError, match="no column 'gau'"):
        records.from_file(pd.DataFrame({"other": [1]}))


def test_an_earlier_workflow_is_set_aside_whole_and_its_config_is_kept(tmp_path, capsys):
    reproduce.lay_out(tmp_path)
    (tmp_path / "config/config.yaml").write_text("edited")
    (tmp_path / "workflow/rules/star.smk").write_text("rules")
    (tmp_path / "Snakefile").write_text("earlier")
    for _ in range(2):
        reproduce.lay_out(tmp_path)
    (aside,) = tmp_path.glob("earlier_workflow_*")
    assert str(aside) in capsys.readouterr().err
    assert [(aside / name).read_text() for name in ("Snakefile", "workflow/rules/star.smk")] == ["earlier", "rules"]
    assert "rule all" in (tmp_path / "Snakefile").read_text()
    assert (tmp_path / "config/config.yaml").read_text() == "edited"
