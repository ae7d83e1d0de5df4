"""CI works on a runner that has only the checkout: it gets every data file that it needs, and its actions still run."""

import functools
import re
import shutil
import subprocess
from http.server import SimpleHTTPRequestHandler

import data_files
import pytest
import yaml
from checkouts import Checkout
from loopback import serving

# The environment is already there, so this script stands in for ./run.
RUN_WITHOUT_INSTALLING = '#!/bin/sh\nexec .venv/bin/python -m snakemake --cores 1 "$@"\n'


@pytest.mark.slow
def test_the_fetch_step_gets_every_file_that_a_test_may_ask_for(root, real_file, tmp_path):
    checkout = Checkout(root, tmp_path / "runner/checkout")
    shutil.copytree(root / ".ci", checkout.folder / ".ci")
    (checkout.folder / "run").write_text(RUN_WITHOUT_INSTALLING)
    (checkout.folder / "run").chmod(0o755)
    environment = checkout.environment | {"GMMLATE_OFFLINE": "0", "no_proxy": "127.0.0.1"}

    served_folder = tmp_path / "served"
    served_folder.mkdir()
    for name in data_files.NEEDED:
        (served_folder / name).symlink_to(real_file(name))

    with serving(functools.partial(SimpleHTTPRequestHandler, directory=served_folder)) as server:
        # Every address in the configs keeps its file's name, and points to this server.
        for path in checkout.folder.glob("config/**/*.yaml"):
            path.write_text(re.sub(r"https?://\S*/", server.url, path.read_text()))
        fetch = subprocess.run([checkout.folder / ".ci/fetch"], env=environment, capture_output=True, text=True)

    assert fetch.returncode == 0, fetch.stdout + fetch.stderr
    fetched = {path.name: path.read_bytes() for path in (checkout.folder / "resources/raw").iterdir()}
    needed = {name: real_file(name).read_bytes() for name in data_files.NEEDED}
    assert fetched == needed


def test_a_test_that_asks_for_another_file_fails_even_where_the_file_is_at_hand(tmp_path, monkeypatch):
    (tmp_path / "other.dta").touch()
    monkeypatch.setenv("GMMLATE_DATA", str(tmp_path))

    with pytest.raises(AssertionError, match="CI does not fetch"):
        data_files.find("other.dta")


def test_ci_fetches_first_and_no_test_looks_for_data_on_its_own(root):
    script = (root / ".ci/run").read_text()
    assert script.index("\n.ci/fetch") < script.index("\n./run")

    # The brackets keep this file from matching its own pattern.
    data_folder = re.compile("shared[/]data")
    searching = [path.name for path in root.glob("tests/**/*.py") if data_folder.search(path.read_text())]
    assert sorted(searching) == ["data_files.py", "test_sources.py"]


def test_no_github_action_needs_node_20(root):
    first_version_on_node_24 = {"actions/checkout": 5, "actions/setup-python": 6, "actions/upload-artifact": 6}
    ci = yaml.safe_load((root / ".github/workflows/ci.yml").read_text(encoding="utf-8"))
    actions = []
    for job in ci["jobs"].values():
        actions += [step["uses"] for step in job["steps"] if "uses" in step]

    assert actions
    for action in actions:
        name, version = action.split("@v")
        assert int(version) >= first_version_on_node_24[name], action
