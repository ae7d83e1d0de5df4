"""The dependencies in pyproject.toml agree with the pinned versions, and with the conda environment."""

import tomllib

import pytest
import yaml
from packaging.requirements import Requirement


@pytest.fixture(scope="module")
def project(root):
    """Return the table [project] of pyproject.toml."""
    return tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def lines_of(path):
    return path.read_text(encoding="utf-8").splitlines()


def pinned_versions(lines):
    """Return the version that these lines of a requirements file give each package on Python 3.11."""
    versions = {}
    for line in lines:
        is_comment_or_option = line.startswith(("#", "-"))
        if is_comment_or_option:
            continue
        requirement = Requirement(line)
        if requirement.marker is None or requirement.marker.evaluate({"python_full_version": "3.11.0"}):
            versions[requirement.name] = str(requirement.specifier).removeprefix("==")
    return versions


def test_environment_yml_has_the_projects_dependencies_at_the_pinned_versions(root, project):
    declared = project["dependencies"] + project["optional-dependencies"]["pipeline"]
    names = [Requirement(line).name for line in declared]
    pinned = pinned_versions(lines_of(root / "requirements.txt"))

    environment = yaml.safe_load((root / "environment.yml").read_text(encoding="utf-8"))
    *from_conda, from_pip = environment["dependencies"]

    assert pinned_versions(from_pip["pip"]) == {name: pinned[name] for name in names}
    # conda's tectonic brings a build of sqlite that needs a newer C++ library than pip's wheels have loaded.
    assert from_conda == ["python=3.11", "pip"]


def test_the_pins_meet_every_declared_range(root, project):
    pinned = pinned_versions(lines_of(root / "requirements.txt") + lines_of(root / "requirements-dev.txt"))
    declared = list(project["dependencies"])
    for extra in project["optional-dependencies"].values():
        declared += extra

    for line in declared:
        requirement = Requirement(line)
        assert pinned[requirement.name] in requirement.specifier
