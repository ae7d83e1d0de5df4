"""A copy of the checkout in which a test can run Snakemake and edit files."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pypdf
import yaml

from gmmlate.replication.running import reproduce

TINY = Path(__file__).with_name("tiny.yaml")


class Checkout:
    def __init__(self, root, folder):
        self.folder = folder
        reproduce.lay_out(folder)
        shutil.copytree(root / "src", folder / "src")
        # Through this link the interpreter's path is as awkward as the checkout's, as it is under ./run.
        (folder / ".venv").symlink_to(sys.prefix)
        self.python = folder / ".venv" / Path(sys.executable).relative_to(sys.prefix)
        self.environment = {key: value for key, value in os.environ.items() if key != "GMMLATE_DATA"}
        self.environment["PYTHONPATH"] = str(folder / "src")

    def start(self, *arguments, cores=8, **overlay):
        (self.folder / "overlay.yaml").write_text(yaml.safe_dump(overlay or {"name": "default"}))
        command = [self.python, "-m", "snakemake", f"--cores={cores}", *arguments, "--configfile", TINY, "overlay.yaml"]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, start_new_session=True, **streams)

    def run(self, *arguments, fails=False, **options):
        process = self.start(*arguments, **options)
        output = process.communicate()[0]
        assert (process.returncode != 0) == fails, output
        return output

    def would_run(self, *targets, **overlay):
        output = self.run(*targets, "--dry-run", **overlay)
        return set(re.findall(r"^(\w+) +\d+$", output, re.MULTILINE)) - {"total", "all"}

    @contextmanager
    def edited(self, name, addition="\n# An edit.\n"):
        path = self.folder / name
        before, times = path.read_bytes(), path.stat()
        path.write_bytes(before + addition.encode())
        try:
            yield
        finally:
            path.write_bytes(before)
            os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))

    def products(self, name):
        """The bytes of every table, figure and PDF."""
        paths = [path for top in ("results", "figures") for path in (self.folder / top / name).rglob("*")]
        kinds = (".csv", ".tex", ".pdf", ".png")
        return {path.relative_to(self.folder): path.read_bytes() for path in paths if path.suffix in kinds}

    def pages(self, path):
        return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(self.folder / path).pages]
