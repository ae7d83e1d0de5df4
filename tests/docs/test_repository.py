"""Files that must stay in step with each other."""

import os
import re
import subprocess
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

import gmmlate
from gmmlate.replication.running import reproduce


@pytest.fixture(scope="module")
def read(root):
    return lambda name: (root / name).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def project(read):
    return tomllib.loads(read("pyproject.toml"))


def pins(text):
    """Name to version, on Python 3.11."""
    required = [Requirement(line) for line in text if not line.startswith(("#", "-"))]
    on_311 = [one for one in required if not one.marker or one.marker.evaluate({"python_full_version": "3.11.0"})]
    return {one.name: str(one.specifier).removeprefix("==") for one in on_311}


def test_environment_yml_has_the_projects_dependencies_at_the_pinned_versions(read, project):
    declared = project["project"]["dependencies"] + project["project"]["optional-dependencies"]["pipeline"]
    *conda, pip = yaml.safe_load(read("environment.yml"))["dependencies"]
    pinned = pins(read("requirements.txt").splitlines())
    assert pins(pip["pip"]) == {Requirement(line).name: pinned[Requirement(line).name] for line in declared}
    # conda's tectonic brings a build of sqlite that needs a newer C++ library than pip's wheels have loaded.
    assert conda == ["python=3.11", "pip"]


def test_the_pins_meet_every_declared_range(read, project):
    pinned = pins((read("requirements.txt") + read("requirements-dev.txt")).splitlines())
    groups = [project["project"]["dependencies"], *project["project"]["optional-dependencies"].values()]
    for required in (Requirement(line) for group in groups for line in group):
        assert pinned[required.name] in required.specifier


def test_the_wheel_holds_what_reproduce_lays_out(project):
    assert set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]) == set(reproduce.PARTS)


def test_one_version(read, project):
    assert gmmlate.__version__ == project["project"]["version"] == yaml.safe_load(read("CITATION.cff"))["version"]


def test_reproduce_keeps_edits_and_refuses_another_project(tmp_path):
    reproduce.lay_out(tmp_path / "new")
    (tmp_path / "new/config/config.yaml").write_text("edited")
    reproduce.lay_out(tmp_path / "new")
    assert (tmp_path / "new/config/config.yaml").read_text() == "edited"
    (tmp_path / "Snakefile").write_text("theirs")
    with pytest.raises(gmmlate.GmmlateError, match="another project's Snakefile"):
        reproduce.lay_out(tmp_path)


def test_no_result_is_typed_into_the_report(root, read):
    commands = "cite[tp]|PaperPart|PaperExhibit|usepackage|documentclass|includegraphics"
    for path in root.glob("paper/**/*.tex"):
        prose = re.sub(rf"%.*|\\newcommand.*|\\(?:{commands})(?:\[.*?\])?\{{[^}}]*\}}", "", read(path))
        assert re.findall(r"\S*\d\S*", prose.replace("2SLS", "").replace("(2026)", "")) == [], path.name


def test_the_slurm_script_refuses_an_existing_set_up(root, tmp_path):
    (tmp_path / "slurm.conf").write_text("theirs")
    environment = os.environ | {"SLURM_CONF": str(tmp_path / "slurm.conf")}
    done = subprocess.run(
        ["bash", root / "profiles/slurm/loopback.sh"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1 and "Refusing to touch" in done.stderr
    assert (tmp_path / "slurm.conf").read_text() == "theirs"
