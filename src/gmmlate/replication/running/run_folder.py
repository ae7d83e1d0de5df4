"""What Snakemake's own process does to a run's folders before it plans any job."""

import atexit
import fcntl
import hashlib
import logging
import os
import shutil
import sys
import uuid
from collections.abc import Iterable
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running import storage

# A default run takes about 20 MB.
LEAST_FREE_MEGABYTES = 30


def claim(results: Path, figures: Path) -> None:
    """Own the folders until this process ends. Snakemake's own lock would outlive a killed run, and block the next."""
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
    os.environ[storage.RUN] = str(token)
    if shutil.disk_usage(results).free < LEAST_FREE_MEGABYTES * 2**20:
        logging.raiseExceptions = False  # Snakemake cannot write its own log either.
        raise GmmlateError(f"The disk of {results.absolute()} is full. Free {LEAST_FREE_MEGABYTES} MB, and run again.")


def _lock(results: Path) -> None:
    lock = os.open(results / ".lock", os.O_CREAT | os.O_WRONLY, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise GmmlateError(f"Another run is writing to {results}. Wait, or give this one another name.") from None
    except OSError as error:
        print(f"{results} cannot be locked ({error.strerror}), so start only one run at a time.", file=sys.stderr)


def write_hash(path: Path, sources: Iterable[Path], results: Iterable[Path]) -> None:
    """Keep the hash of ``sources`` in ``path``, which is rewritten only when the hash changes."""
    hashes = sorted(hashlib.sha256(file.name.encode() + file.read_bytes()).digest() for file in sources)
    text = hashlib.sha256(b"".join(hashes)).hexdigest()
    if not path.is_file() or path.read_text(encoding="utf-8") != text:
        storage.save(text, path)
        # An archive from another time zone can date results in the future, where they would pass for current.
        for result in (one for folder in results for one in folder.rglob("*")):
            if result.stat().st_mtime >= path.stat().st_mtime:
                os.utime(result, (path.stat().st_mtime - 2,) * 2)
