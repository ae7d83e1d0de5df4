"""Copy the workflow into a folder of the user's and run it there, for `gmmlate reproduce`.

This lets an installed package run the workflow without a clone. Files that are already in the folder stay as they are,
so that an edited config survives a second call. The exception is the workflow of another release, which is moved aside.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running import fingerprints
from gmmlate.replication.running.arguments import START_SNAKEMAKE, join_config_flags

PACKAGE = Path(__file__).resolve().parents[2]

# These files and folders make up the workflow. pyproject.toml puts the same ones into the wheel.
PARTS = ("Snakefile", "requirements.txt", "config", "paper", "profiles", "results/expected", "workflow")

# These belong to one release. The rest of config/ is the user's.
RELEASE_PARTS = (*(part for part in PARTS if part != "config"), "config/published.csv")

# This file, in the user's folder, holds the hash of the workflow that was copied there.
STAMP = ".gmmlate-workflow"


def reproduce(folder: Path, arguments: list[str]) -> int:
    """Lay the workflow out in ``folder``, run Snakemake there with ``arguments``, and return its exit status."""
    if sys.platform == "win32":
        raise GmmlateError("The pipeline needs Linux or macOS. On Windows, run `wsl --install`, and use gmmlate there.")
    if importlib.util.find_spec("snakemake") is None:
        raise GmmlateError("Reproducing needs the pipeline extra. In a clone, run: pip install '.[pipeline]'")

    lay_out(folder)
    # Snakemake keeps only the last --configfile and the last --config, so repeated ones are joined.
    arguments = join_config_flags(arguments, locate_file=partial(_locate_config_file, folder))
    # START_SNAKEMAKE holds the interpreter's arguments for `snakemake --cores 8`.
    process = subprocess.run([sys.executable, *START_SNAKEMAKE, *arguments], cwd=folder)
    return process.returncode


def _locate_config_file(folder: Path, name: str) -> str:
    """Return the path by which Snakemake, running in ``folder``, finds a config file. Raise unless it is valid YAML.

    The name is tried in that folder first, and then in the one where the command was given.
    """
    # PyYAML comes with the pipeline extra, and without that this module must still load, to say what to install.
    import yaml

    is_in_folder = (folder / name).exists()
    path = folder / name if is_in_folder else Path(name).absolute()
    try:
        yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise GmmlateError(f"The config file {path} cannot be read: {error.strerror}. Check its path.") from error
    except yaml.YAMLError as error:
        raise GmmlateError(f"{path} is not valid YAML. Put formulas and titles in quotes.\n{error}") from error
    return name if is_in_folder else str(path)


def lay_out(folder: Path) -> None:
    """Copy into ``folder`` the workflow's files that it lacks, after moving aside those of another release.

    Raises:
        GmmlateError: If the folder cannot be written, or holds another project's file under one of the workflow's
            names.
    """
    source = _workflow_source()
    files = _workflow_files(source)
    stamp = folder / STAMP

    # No other project has that table of published numbers, so it marks our workflow even where there is no stamp.
    holds_our_workflow = (folder / "config/published.csv").is_file() or stamp.is_file()
    if not holds_our_workflow:
        for file in files:
            if (folder / file).exists():
                raise GmmlateError(f"{folder} holds another project's {file}. Name a new or empty folder.")
    # A clone has its own library, which suits its own workflow.
    if (folder / "src/gmmlate").is_dir():
        return

    release_hash = fingerprints.combined_hash(source / file for file in files)
    try:
        holds_this_release = stamp.is_file() and stamp.read_text(encoding="utf-8") == release_hash
        if holds_our_workflow and not holds_this_release:
            _set_aside_earlier_workflow(folder)
        folder.mkdir(parents=True, exist_ok=True)
        stamp.write_text(release_hash, encoding="utf-8")
        for file in files:
            target = folder / file
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / file, target)
    except OSError as error:
        raise GmmlateError(f"The workflow cannot be written to {folder}: {error.strerror}. Name another.") from error


def _workflow_source() -> Path:
    """Return the folder to copy the workflow from: the wheel's copy, or else the clone that holds this package."""
    in_wheel = PACKAGE / "_workflow"
    if in_wheel.is_dir():
        return in_wheel
    return PACKAGE.parents[1]


def _workflow_files(source: Path) -> list[Path]:
    """Return every file of the workflow but Python's caches, as a path relative to ``source``."""
    files = []
    for part in PARTS:
        # A part is either a file or a folder of files.
        for path in [source / part, *(source / part).rglob("*")]:
            if path.is_file() and "__pycache__" not in path.parts:
                files.append(path.relative_to(source))
    return files


def _set_aside_earlier_workflow(folder: Path) -> None:
    """Move another release's files, which call code that has changed, into a new subfolder.

    The user's configs and runs stay where they are.
    """
    aside = Path(tempfile.mkdtemp(prefix="earlier_workflow_", dir=folder))
    for part in RELEASE_PARTS:
        if (folder / part).exists():
            (aside / part).parent.mkdir(exist_ok=True)
            (folder / part).rename(aside / part)
    print(f"The workflow of an earlier gmmlate, with any edits of yours, is now in {aside}.", file=sys.stderr)
