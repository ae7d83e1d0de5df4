"""./run in a made-up project, whose one pin comes from a package index on loopback."""

import functools
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import venv
import zipfile
from http.server import SimpleHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from loopback import self_signed, serving

BACKEND = """
import shutil
def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    shutil.copy("project-1-py3-none-any.whl", wheel_directory)
    return "project-1-py3-none-any.whl"
build_wheel = build_editable
"""


def write_wheel(folder, name, source="", tag="py3-none-any"):
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{name}-1-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", source)
        wheel.writestr(f"{name}-1.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        wheel.writestr(f"{name}-1.dist-info/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{name}-1.dist-info/RECORD", "")


class Project:
    def __init__(self, root, folder, index):
        self.folder, self.venv = folder, folder / ".venv"
        write_wheel(folder, "project")
        shutil.copy(root / "run", folder)
        (folder / "src/gmmlate/replication/running").mkdir(parents=True)
        shutil.copy(root / "src/gmmlate/replication/running/arguments.py", folder / "src/gmmlate/replication/running")
        (folder / "requirements.txt").write_text("snakemake==1\n")
        (folder / "backend.py").write_text(BACKEND)
        (folder / "pyproject.toml").write_text(
            '[build-system]\nrequires=[]\nbuild-backend="backend"\nbackend-path=["."]'
        )
        self.environment = {
            "PATH": os.defpath,
            "HOME": str(folder),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_INDEX_URL": index,
            "PIP_RETRIES": "1",
        }

    def borrow(self):
        """An environment with a link to this one's pip, since a real one takes seconds to make."""
        venv.create(self.venv, symlinks=True)
        self.packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(self.venv)}))
        (self.packages / "pip").symlink_to(Path(find_spec("pip").origin).parent)
        (self.venv / "bin/pip").touch()

    def run(self, *arguments, pretend="pass", **variables):
        code = f"import runpy, shutil, subprocess, sys; {pretend}; runpy.run_path('run', run_name='__main__')"
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments],
            cwd=self.folder,
            env=self.environment | variables,
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stdout + done.stderr


@pytest.fixture
def index(tmp_path):
    # Under conda, sqlite3 fails to load once one of pip's wheels has loaded the system's C++ library.
    source = "import sys; assert 'sqlite3' in sys.modules; print('started with', *sys.argv[1:])"
    write_wheel(tmp_path / "index/snakemake", "snakemake", source)
    write_wheel(tmp_path / "index/foreign", "foreign", tag="py3-none-win32")
    (tmp_path / "index/foreign/foreign-1.tar.gz").touch()
    return functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "index")


@pytest.fixture
def project(root, tmp_path, index):
    with serving(index) as server:
        yield Project(root, tmp_path / "a project", server.url)


@pytest.mark.slow
def test_pip_installs_once_and_sqlite_is_loaded_before_snakemake(project):
    project.borrow()
    code, output = project.run("verify")
    assert code == 0 and "started with --cores 8 verify" in output
    assert project.run() == (0, "started with --cores 8\n")


@pytest.mark.slow
def test_it_installs_without_an_index_where_pip_can(project, tmp_path):
    project.borrow()
    assert project.run(PIP_NO_INDEX="1", PIP_FIND_LINKS=str(tmp_path / "index/snakemake"))[0] == 0


@pytest.mark.slow
def test_a_missing_wheel_is_named_and_the_network_is_not_blamed(project):
    project.borrow()
    (project.folder / "requirements.txt").write_text("foreign==1\n")
    code, output = project.run()
    assert code == 1 and "no wheel of foreign==1 for this system" in output
    assert "network" not in output


@pytest.mark.slow
def test_an_index_out_of_reach_is_named_and_the_install_resumes(project):
    project.borrow()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        code, output = project.run(PIP_INDEX_URL=f"http://127.0.0.1:{deaf.getsockname()[1]}/")
    assert code == 1 and "cannot be reached" in output
    assert project.run()[0] == 0


@pytest.mark.slow
def test_an_unknown_certificate_is_named_and_the_advice_works(project, index, tmp_path, require):
    require(shutil.which("openssl"), "openssl is not installed.")
    project.borrow()
    certificate = self_signed(tmp_path)
    with serving(index, certificate) as server:
        code, output = project.run(PIP_INDEX_URL=server.url)
        assert code == 1 and "Set PIP_CERT" in output
        assert project.run(PIP_INDEX_URL=server.url, PIP_CERT=str(certificate))[0] == 0


@pytest.mark.slow
def test_a_full_disk_is_named(project):
    project.borrow()
    (project.folder / "backend.py").write_text("import errno, os; raise OSError(os.strerror(errno.ENOSPC))")
    code, output = project.run()
    assert code == 1 and "the disk is full" in output


@pytest.mark.parametrize("minor", [9, 15])
def test_another_python_gives_way_to_a_supported_one_or_says_why_not(project, tmp_path, minor):
    """The supported one is a script that notes how it was called."""
    other = {"pretend": f"sys.version_info = (3, {minor}, 0)", "PATH": str(tmp_path)}
    (tmp_path / "python3.14").write_text("#!/bin/sh\nexit 127\n")  # A version manager's shim.
    (tmp_path / "python3.14").chmod(0o755)
    code, output = project.run(**other)
    assert code == 1 and f"Python 3.11 to 3.14, and this is 3.{minor}. Install one" in output
    assert not project.venv.exists()

    (tmp_path / "python3.12").write_text('#!/bin/sh\ntest "$1" = -c && echo 3.12 && exit\necho "$@" >called; exit 1\n')
    (tmp_path / "python3.12").chmod(0o755)
    assert "Using python3.12" in project.run(**other)[1]
    assert (project.folder / "called").read_text() == f"-m venv {project.venv}\n"


def test_windows_is_sent_to_wsl(project):
    code, output = project.run(pretend="sys.platform = 'win32'")
    assert code == 1 and "WSL" in output and "Traceback" not in output
    assert not project.venv.exists()


def test_no_github_action_needs_node_20(root):
    first_on_node_24 = {"actions/checkout": 5, "actions/setup-python": 6, "actions/upload-artifact": 6}
    jobs = yaml.safe_load((root / ".github/workflows/ci.yml").read_text(encoding="utf-8"))["jobs"]
    used = [step["uses"].split("@v") for job in jobs.values() for step in job["steps"] if "uses" in step]
    assert used and [name for name, version in used if int(version) < first_on_node_24[name]] == []
