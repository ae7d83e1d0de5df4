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

# This config has the fewest replications and draws that still exercise every rule.
TINY_CONFIG = Path(__file__).with_name("tiny.yaml")


class Checkout:
    """The workflow and the library, copied to ``folder``. It has no data files until a test adds them."""

    def __init__(self, root, folder):
        self.folder = folder
        reproduce.lay_out(folder)
        shutil.copytree(root / "src", folder / "src")

        # Through this link the interpreter's path is as awkward as the checkout's, as it is under ./run.
        (folder / ".venv").symlink_to(sys.prefix)
        self.python = folder / ".venv" / Path(sys.executable).relative_to(sys.prefix)

        self.environment = dict(os.environ)
        self.environment.pop("GMMLATE_DATA", None)
        self.environment["PYTHONPATH"] = str(folder / "src")

    def start(self, *arguments, cores=8, **overlay):
        """Start Snakemake and return its process. Further keywords are config sections to lay over the tiny config.

        The process leads a group of its own, so that a test can signal it and its jobs together.
        """
        (self.folder / "overlay.yaml").write_text(yaml.safe_dump(overlay or {"name": "default"}))
        snakemake = [self.python, "-m", "snakemake", f"--cores={cores}"]
        return subprocess.Popen(
            [*snakemake, *arguments, "--configfile", TINY_CONFIG, "overlay.yaml"],
            cwd=self.folder,
            env=self.environment,
            start_new_session=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *arguments, fails=False, **options):
        """Run Snakemake to its end and return what it printed. It must fail if and only if ``fails`` is true."""
        process = self.start(*arguments, **options)
        output, _ = process.communicate()
        has_failed = process.returncode != 0
        assert has_failed == fails, output
        return output

    def would_run(self, *targets, **overlay):
        """Return the names of the rules in a dry run's table of jobs."""
        output = self.run(*targets, "--dry-run", **overlay)
        names = re.findall(r"^(\w+) +\d+$", output, re.MULTILINE)
        return set(names) - {"total", "all"}

    @contextmanager
    def edited(self, name, addition="\n# An edit.\n"):
        """Append to a file for the length of a ``with`` block, and then restore its content and its date."""
        path = self.folder / name
        content = path.read_bytes()
        status = path.stat()
        path.write_bytes(content + addition.encode())
        try:
            yield
        finally:
            path.write_bytes(content)
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    def products(self, run_name):
        """Return the bytes of every table, figure and PDF of a run, by relative path."""
        contents = {}
        for top_folder in ("results", "figures"):
            for path in (self.folder / top_folder / run_name).rglob("*"):
                if path.suffix in (".csv", ".tex", ".pdf", ".png"):
                    contents[path.relative_to(self.folder)] = path.read_bytes()
        return contents

    def pages(self, path):
        """Return the text of each page of a PDF, with one space between words."""
        pdf = pypdf.PdfReader(self.folder / path)
        return [" ".join(page.extract_text().split()) for page in pdf.pages]


def read_until(process, *texts):
    """Wait until a process prints a line that holds all these texts. Raise if it ends without one."""
    for line in process.stdout:
        if all(text in line for text in texts):
            return
    raise AssertionError(f"The process ended without printing {texts}.")
