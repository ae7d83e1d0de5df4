"""Name a run's folders, keep other runs out of them, and keep results from elsewhere from passing for current.

A run writes to results/<name>/ and figures/<name>/. Two hidden files in the first say who may write there:

- The *lock*, ``.lock``, keeps a second run of the same name from starting. The operating system releases it when the
  run's process ends, even by a kill. Runs with different names can go on at once, and a dry run takes no lock.
- The *token*, ``.run-<random>``, belongs to one run, and the next run deletes it. A job saves nothing unless the token
  of the run that started it is still there.

These replace Snakemake's lock for two reasons. That lock outlives a killed run and blocks the next one. And once it is
removed, a job that has outlived the killed run can write over the next run's results.
"""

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

# The config's schema keeps a user from choosing a name with this ending.
STAND_IN_SUFFIX = "_stand_in"

# A default run takes about 20 MB.
LEAST_FREE_MEGABYTES = 30

BYTES_PER_MEGABYTE = 2**20

# A file server's clock may be a little ahead of this machine's.
CLOCK_SKEW_SECONDS = 60


def folder_name(run_name: str, *, has_stand_in: bool) -> str:
    """Return the name of a run's folders.

    A *stand-in* is a public extract or a simulation that takes the place of a missing data file. A run that has one
    gets folders of its own, so it never touches real results.
    """
    if has_stand_in:
        return run_name + STAND_IN_SUFFIX
    return run_name


def first_seen_marker(results: Path) -> str:
    """Return the path of an empty file that is dated when Snakemake first saw this run, and make it if need be.

    Snakemake compares a job's params with its record in .snakemake/. In a copy of the project that lacks that record,
    it would keep results of any config. The marker lives in .snakemake/ too, so in such a copy it is newer than all
    results. Each rule that starts from no other rule's output has it as an input, and so everything is made again.

    This does not catch results that are copied over those of a run already made here. Delete .snakemake/ after that.

    Raises:
        GmmlateError: If the marker is new and ``results`` holds files dated in the future, which it would not outdate.
    """
    marker = Path(".snakemake", "first_seen", results.name)
    if marker.exists():
        return str(marker)

    modification_times = [path.stat().st_mtime for path in results.rglob("*")]
    if max(modification_times, default=0.0) > time.time() + CLOCK_SKEW_SECONDS:
        raise GmmlateError(
            f"{results} holds files that were made elsewhere and are dated in the future, so they would pass for "
            "current. Move or delete that folder, or give this run another name."
        )
    marker.parent.mkdir(parents=True, exist_ok=True)
    marker.touch()
    return str(marker)


def claim(results: Path, figures: Path) -> None:
    """Make this process the owner of a run's two folders until it ends, and clear what a killed run has left there.

    The token's path goes into an environment variable, which every job inherits.

    Raises:
        GmmlateError: If another run holds the lock, ``results`` cannot be written, or its disk is nearly full.
    """
    token = results.absolute() / f".run-{uuid.uuid4().hex}"
    try:
        results.mkdir(parents=True, exist_ok=True)
        _take_lock(results)
        _delete_leftovers(results, figures)
        token.touch()
    except OSError as error:
        advice = "To write elsewhere, add --directory FOLDER."
        raise GmmlateError(f"Nothing can be written to {results.absolute()}: {error.strerror}. {advice}") from None
    atexit.register(token.unlink, missing_ok=True)
    os.environ[storage.RUN_TOKEN] = str(token)

    free_bytes = shutil.disk_usage(results).free
    if free_bytes < LEAST_FREE_MEGABYTES * BYTES_PER_MEGABYTE:
        raise GmmlateError(f"The disk of {results.absolute()} is full. Free {LEAST_FREE_MEGABYTES} MB, and run again.")


def _take_lock(results: Path) -> None:
    """Lock the folder, or raise if another run has. On a file system that has no locks, only warn."""
    # The file is never closed, so that the lock lasts as long as the process.
    lock = os.open(results / ".lock", os.O_CREAT | os.O_WRONLY, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise GmmlateError(f"Another run is writing to {results}. Wait, or give this one another name.") from None
    except OSError as error:
        print(f"{results} cannot be locked ({error.strerror}), so start only one run at a time.", file=sys.stderr)


def _delete_leftovers(results: Path, figures: Path) -> None:
    """Delete the tokens of earlier runs, and the temporary files that their jobs had not yet renamed into place."""
    tokens = list(results.glob(".run-*"))
    partial_files = [*results.rglob(".partial-*"), *figures.glob(".partial-*")]
    # The tokens go first. A job of a killed run that has just seen its token then loses the file that it would rename.
    for path in tokens + partial_files:
        path.unlink(missing_ok=True)
