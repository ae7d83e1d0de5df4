"""What a run was made from: data, config, seeds, packages and commit."""

import platform
import subprocess
from collections.abc import Mapping
from importlib import metadata

from gmmlate.replication.running.config import flattened

FORMAT_VERSION = 1


def record(config: Mapping[str, object], data: Mapping[str, object]) -> dict[str, object]:
    # Each use of a distribution's name or version would parse its metadata again.
    installed = (found.metadata for found in metadata.distributions())
    packages = {one["Name"].lower(): one["Version"] for one in installed if "Name" in one}
    # An installed package's workflow may be laid out inside some other repository.
    commit = _git("rev-parse", "HEAD") if _git("ls-files", "src/gmmlate/__init__.py") else None
    return {
        "format_version": FORMAT_VERSION,
        "commit": commit,
        "uncommitted_changes": bool(_git("status", "--porcelain")) if commit else None,
        "data": data,
        "seeds": {key: value for key, value in flattened(config).items() if key.endswith("seed")},
        "config": config,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": dict(sorted(packages.items())),
    }


def _git(*arguments: str) -> str | None:
    try:
        return subprocess.run(["git", *arguments], capture_output=True, encoding="utf-8", check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None
