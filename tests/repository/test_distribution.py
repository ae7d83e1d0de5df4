"""A release has one version number, and its wheel holds a workflow that ``gmmlate reproduce`` can lay out."""

import tomllib

import pytest
import yaml

import gmmlate
from gmmlate.replication.running import reproduce


@pytest.fixture(scope="module")
def pyproject(root):
    return tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))


def test_one_version(root, pyproject):
    citation = yaml.safe_load((root / "CITATION.cff").read_text(encoding="utf-8"))
    assert pyproject["project"]["version"] == gmmlate.__version__
    assert citation["version"] == gmmlate.__version__


def test_the_wheel_holds_what_reproduce_lays_out(pyproject):
    wheel = pyproject["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert set(wheel["force-include"]) == set(reproduce.PARTS)


def test_reproduce_keeps_edits_and_refuses_another_project(tmp_path):
    folder = tmp_path / "new"
    config = folder / "config/config.yaml"
    reproduce.lay_out(folder)
    config.write_text("edited")

    reproduce.lay_out(folder)

    assert config.read_text() == "edited"

    (tmp_path / "Snakefile").write_text("theirs")
    with pytest.raises(gmmlate.GmmlateError, match="another project's Snakefile"):
        reproduce.lay_out(tmp_path)
