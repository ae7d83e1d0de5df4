"""A runner that has only the checkout gets every data file that CI needs."""

import functools
import re
import shutil
import subprocess
from http.server import SimpleHTTPRequestHandler

import data_files
import pytest
from checkouts import Checkout
from loopback import serving


@pytest.mark.slow
def test_the_fetch_step_gets_every_file_that_a_test_may_ask_for(root, real_file, tmp_path):
    checkout, served = Checkout(root, tmp_path / "runner/checkout"), tmp_path / "served"
    served.mkdir()
    for name in data_files.NEEDED:
        (served / name).symlink_to(real_file(name))
    shutil.copytree(root / ".ci", checkout.folder / ".ci")
    # The environment is already there, so this stands in for ./run.
    (checkout.folder / "run").write_text('#!/bin/sh\nexec .venv/bin/python -m snakemake --cores 1 "$@"\n')
    (checkout.folder / "run").chmod(0o755)
    with serving(functools.partial(SimpleHTTPRequestHandler, directory=served)) as server:
        for path in checkout.folder.glob("config/**/*.yaml"):
            path.write_text(re.sub(r"https?://\S*/", server.url, path.read_text()))
        environment = checkout.environment | {"GMMLATE_OFFLINE": "0", "no_proxy": "127.0.0.1"}
        done = subprocess.run([checkout.folder / ".ci/fetch"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    fetched = {path.name: path.read_bytes() for path in (checkout.folder / "resources/raw").iterdir()}
    assert fetched == {name: real_file(name).read_bytes() for name in data_files.NEEDED}


def test_a_test_that_asks_for_another_file_fails_even_where_the_file_is_at_hand(tmp_path, monkeypatch):
    (tmp_path / "other.dta").touch()
    monkeypatch.setenv("GMMLATE_DATA", str(tmp_path))
    with pytest.raises(AssertionError, match="CI does not fetch"):
        data_files.find("other.dta")


def test_ci_fetches_first_and_no_test_looks_for_data_on_its_own(root):
    script = (root / ".ci/run").read_text()
    assert script.index("\n.ci/fetch") < script.index("\n./run")
    searching = [path.name for path in root.glob("tests/**/*.py") if re.search("shared[/]data", path.read_text())]
    assert sorted(searching) == ["data_files.py", "test_sources.py"]
