"""Describe what a run was made from, for its run.json: the data, the config, the seeds, the packages and the commit."""

import platform
import subprocess
from collections.abc import Mapping
from importlib import metadata

from gmmlate.replication.running.config import flattened

# This is the version of the layout and the columns of the files in results/<name>/.
FORMAT_VERSION = 1


def run_record(config: Mapping[str, object], data: Mapping[str, object]) -> dict[str, object]:
    """Return the content of run.json. It holds no date, so that a rerun gives the same bytes.

    Args:
        config: The run's whole config.
        data: For each study, its file's name and hash, and whether an extract or a simulation stood in for that file.
    """
    commit = _commit()
    has_uncommitted_changes = None
    if commit:
        has_uncommitted_changes = bool(_git("status", "--porcelain"))
    # A flattened config has each value under a dotted key, such as "star.audit.seed".
    seeds = {key: value for key, value in flattened(config).items() if key.endswith("seed")}
    return {
        "format_version": FORMAT_VERSION,
        "commit": commit,
        "uncommitted_changes": has_uncommitted_changes,
        "data": data,
        "seeds": seeds,
        "config": config,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": _package_versions(),
    }


def _package_versions() -> dict[str, str]:
    """Return the version of every installed package, by its name in lower case and in alphabetical order."""
    versions = {}
    for distribution in metadata.distributions():
        # Each use of a distribution's name or version would parse its metadata again.
        fields = distribution.metadata
        if "Name" in fields:
            versions[fields["Name"].lower()] = fields["Version"]
    return dict(sorted(versions.items()))


def _commit() -> str | None:
    """Return the commit that is checked out in the working folder, or None if that is no clone of gmmlate."""
    # An installed package's workflow may be laid out inside some other repository.
    if not _git("ls-files", "src/gmmlate/__init__.py"):
        return None
    return _git("rev-parse", "HEAD")


def _git(*arguments: str) -> str | None:
    """Return what a git command prints, or None if it fails or git is not installed."""
    try:
        process = subprocess.run(["git", *arguments], capture_output=True, encoding="utf-8", check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return process.stdout.strip()
