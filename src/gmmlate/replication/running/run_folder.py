"""A run's folder: its name, its lock, and what to do with results that Snakemake has no record of."""

import atexit
import fcntl
import os
import shutil
import sys
import time
import uuid
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running import storage

STAND_IN_SUFFIX = "_stand_in"
# A default run takes about 20 MB.
LEAST_FREE_MEGABYTES = 30
# A file server's clock may be a little ahead of this machine's.
CLOCK_SKEW_SECONDS = 60


def name_of(configured: str, *, has_stand_in: bool) -> str:
    """Return the name of the run's folders. Results from a stand-in never share one with real results."""
    return configured + STAND_IN_SUFFIX if has_stand_in else configured


def first_seen(results: Path) -> str:
    """Return an input for the first rule of each chain, dated when Snakemake first saw this run.

    Snakemake compares a job's params with its record in .snakemake/. In a copy of the project that lacks that record,
    it would keep results of any config. This file is newer than those results, so that they are made again.
    """
    marker = Path(".snakemake", "first_seen", results.name)
    if not marker.exists():
        latest = max((path.stat().st_mtime for path in results.rglob("*")), default=0.0)
        if latest > time.time() + CLOCK_SKEW_SECONDS:
            raise GmmlateError(
                f"{results} holds files that were made elsewhere and are dated in the future, so they would pass for "
                "current. Move or delete that folder, or give this run another name."
            )
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    return str(marker)


def claim(results: Path, figures: Path) -> None:
    """Own the folders until this process ends.

    This replaces Snakemake's lock for two reasons. That lock outlives a killed run and blocks the next one. And once
    it is removed, a job that has outlived the killed run can write over the next run's results.
    """
    token = results.absolute() / f".run-{uuid.uuid4().hex}"
    try:
        results.mkdir(parents=True, exist_ok=True)
        _lock(results)
        # In this order: a job of a killed run that has just found its token then loses the file that it would move.
        for old in [*results.glob(".run-*"), *results.rglob(".partial-*"), *figures.glob(".partial-*")]:
            old.unlink(missing_ok=True)
        token.touch()
    except OSError as error:
        fix = "To write elsewhere, add --directory FOLDER."
        raise GmmlateError(f"Nothing can be written to {results.absolute()}: {error.strerror}. {fix}") from None
    atexit.register(token.unlink, missing_ok=True)
    os.environ[storage.RUN_TOKEN] = str(token)
    if shutil.disk_usage(results).free < LEAST_FREE_MEGABYTES * 2**20:
        raise GmmlateError(f"The disk of {results.absolute()} is full. Free {LEAST_FREE_MEGABYTES} MB, and run again.")


def _lock(results: Path) -> None:
    lock = os.open(results / ".lock", os.O_CREAT | os.O_WRONLY, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise GmmlateError(f"Another run is writing to {results}. Wait, or give this one another name.") from None
    except OSError as error:
        print(f"{results} cannot be locked ({error.strerror}), so start only one run at a time.", file=sys.stderr)
