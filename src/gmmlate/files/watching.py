"""A file that shows on standard error how far it has been read, once that takes a while."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from gmmlate._numerics.progress import progress

STEP_BYTES = 1_000_000


class _Watched(io.FileIO):
    steps: Iterator[int]
    _bytes_read = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        before, self._bytes_read = self._bytes_read, self._bytes_read + count
        for _ in islice(self.steps, self._bytes_read // STEP_BYTES - before // STEP_BYTES):
            pass
        return count


@contextmanager
def watched(path: Path) -> Iterator[io.BufferedReader]:
    with _Watched(path) as file:
        total = os.fstat(file.fileno()).st_size // STEP_BYTES
        file.steps = iter(progress(range(total), f"Reading {path.name} (MB)") if total else ())
        try:
            yield io.BufferedReader(file, 1 << 16)
        finally:
            del file.steps  # This clears the bar before an error is printed.
