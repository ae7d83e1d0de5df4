"""Lay the workflow out in a folder of the user's, and run it there."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running import fingerprints
from gmmlate.replication.running.arguments import START_SNAKEMAKE, merged

PACKAGE = Path(__file__).resolve().parents[2]
# pyproject.toml puts the same parts into the wheel.
PARTS = ("Snakefile", "requirements.txt", "config", "paper", "profiles", "results/expected", "workflow")
# These belong to one release. The rest of config/ is the user's.
RELEASE_PARTS = (*(part for part in PARTS if part != "config"), "config/published.csv")
# This file holds the hash of the workflow that was laid out.
STAMP = ".gmmlate-workflow"


def reproduce(folder: Path, arguments: list[str]) -> int:
    """Files that are already there stay as they are, so that an edited config survives a second call."""
    if sys.platform == "win32":
        raise GmmlateError("The pipeline needs Linux or macOS. On Windows, run `wsl --install`, and use gmmlate there.")
    if importlib.util.find_spec("snakemake") is None:
        raise GmmlateError("Reproducing needs the pipeline extra. In a clone, run: pip install '.[pipeline]'")
    lay_out(folder)
    arguments = merged(arguments, partial(_config_file, folder))
    return subprocess.run([sys.executable, *START_SNAKEMAKE, *arguments], cwd=folder).returncode


def _config_file(folder: Path, name: str) -> str:
    """It is looked for in the folder, and then from where the command was given."""
    import yaml

    path = folder / name if (folder / name).exists() else Path(name).absolute()
    try:
        yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise GmmlateError(f"The config file {path} cannot be read: {error.strerror}. Check its path.") from error
    except yaml.YAMLError as error:
        raise GmmlateError(f"{path} is not valid YAML. Put formulas and titles in quotes.\n{error}") from error
    return name if (folder / name).exists() else str(path)


def lay_out(folder: Path) -> None:
    """Copy the workflow's files that the folder lacks. Those of another release are first moved aside."""
    source = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
    files = [file for part in PARTS for file in [source / part, *(source / part).rglob("*")] if file.is_file()]
    names = [file.relative_to(source) for file in files if "__pycache__" not in file.parts]
    is_ours = (folder / "config/published.csv").is_file() or (folder / STAMP).is_file()
    if not is_ours and (taken := [name for name in names if (folder / name).exists()]):
        raise GmmlateError(f"{folder} holds another project's {taken[0]}. Name a new or empty folder.")
    # A clone has its own library, which suits its own workflow.
    if (folder / "src/gmmlate").is_dir():
        return
    release = fingerprints.of_files(source / name for name in names)
    try:
        if is_ours and not ((folder / STAMP).is_file() and (folder / STAMP).read_text(encoding="utf-8") == release):
            _set_aside(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / STAMP).write_text(release, encoding="utf-8")
        for name in names:
            if not (folder / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, folder / name)
    except OSError as error:
        raise GmmlateError(f"The workflow cannot be written to {folder}: {error.strerror}. Name another.") from error


def _set_aside(folder: Path) -> None:
    """Move another release's files, which call code that has changed. The user's configs and runs stay."""
    aside = Path(tempfile.mkdtemp(prefix="earlier_workflow_", dir=folder))
    for part in RELEASE_PARTS:
        if (folder / part).exists():
            (aside / part).parent.mkdir(exist_ok=True)
            (folder / part).rename(aside / part)
    print(f"The workflow of an earlier gmmlate, with any edits of yours, is now in {aside}.", file=sys.stderr)
