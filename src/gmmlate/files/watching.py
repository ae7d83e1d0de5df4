"""A file that shows on standard error how far it has been read, once that takes a while."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

from gmmlate._numerics.progress import progress

STEP_BYTES = 1_000_000


@contextmanager
def watched(path: Path) -> Iterator[io.BufferedReader]:
    """A thread follows the file's position, because pyreadstat would swallow a Ctrl-C in a ``read`` of our own."""
    with path.open("rb") as file:
        descriptor, done = file.fileno(), Event()
        if (steps := os.fstat(descriptor).st_size // STEP_BYTES) < 2:
            yield file
            return

        def follow() -> None:
            for step in progress(range(1, steps + 1), f"Reading {path.name} (MB)"):
                while os.lseek(descriptor, 0, os.SEEK_CUR) < step * STEP_BYTES:
                    if done.wait(0.1):
                        return

        (thread := Thread(target=follow, daemon=True)).start()
        try:
            yield file
        finally:
            done.set()
            thread.join()
