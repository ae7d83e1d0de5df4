"""Lay the workflow out in a folder of the user's, and run it there."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running.arguments import merged

PACKAGE = Path(__file__).resolve().parents[2]
# pyproject.toml puts the same parts into the wheel.
PARTS = ("Snakefile", "requirements.txt", "config", "paper", "profiles", "results/expected", "workflow")


def reproduce(folder: Path, arguments: list[str]) -> int:
    """Files that are already there stay as they are, so that an edited config survives a second call."""
    if sys.platform == "win32":
        raise GmmlateError("The pipeline needs Linux or macOS. On Windows, run `wsl --install`, and use gmmlate there.")
    if importlib.util.find_spec("snakemake") is None:
        raise GmmlateError("Reproducing needs the pipeline extra. In a clone, run: pip install '.[pipeline]'")
    lay_out(folder)
    arguments = merged(arguments, partial(_config_file, folder))
    return subprocess.run([sys.executable, "-m", "snakemake", "--cores", "8", *arguments], cwd=folder).returncode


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
    source = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
    is_ours, rules = (folder / "config/published.csv").is_file(), folder / "workflow/rules/common.smk"
    if is_ours and rules.is_file() and b"run_folder" not in rules.read_bytes():
        _set_aside(folder)
    files = [file for part in PARTS for file in [source / part, *(source / part).rglob("*")] if file.is_file()]
    names = [file.relative_to(source) for file in files if "__pycache__" not in file.parts]
    if not is_ours and (taken := [name for name in names if (folder / name).exists()]):
        raise GmmlateError(f"{folder} holds another project's {taken[0]}. Name a new or empty folder.")
    try:
        for name in names:
            if not (folder / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, folder / name)
    except OSError as error:
        raise GmmlateError(f"The workflow cannot be written to {folder}: {error.strerror}. Name another.") from error


def _set_aside(folder: Path) -> None:
    """An earlier release's rules and report call code that has moved. Its config and results still serve."""
    try:
        aside = Path(tempfile.mkdtemp(prefix="earlier_workflow_", dir=folder))
        for part in ("Snakefile", "paper", "profiles", "workflow"):
            if (folder / part).exists():
                (folder / part).rename(aside / part)
    except OSError as error:
        raise GmmlateError(f"The earlier workflow in {folder} cannot be moved aside: {error.strerror}.") from error
    print(f"The workflow of an earlier gmmlate, with any edits of yours, is now in {aside}.", file=sys.stderr)
