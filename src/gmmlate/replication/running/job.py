"""What each script in workflow/scripts/ does around its calls: keep a log, load its inputs and save its outputs."""

from __future__ import annotations

import errno
import sys
import traceback
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmmlate import GmmlateError
from gmmlate.replication.running import fingerprints, storage

# The last jobs of a run wait for one another and need no pandas, so it is imported where it is used.
if TYPE_CHECKING:
    from gmmlate.replication.frames import Streams, Tables

# The log takes over standard error, and progress should still be seen.
CONSOLE = sys.stderr


class Job:
    """One job, from the ``snakemake`` object that its script is given."""

    def __init__(self, snakemake: Any) -> None:
        self._snakemake, self.params = snakemake, snakemake.params
        sys.excepthook = partial(_explain, snakemake.rule)
        storage.require_live_run()
        sys.stdout = sys.stderr = Path(snakemake.log[0]).open("w", buffering=1, encoding="utf-8")  # noqa: SIM115

    @property
    def data_file(self) -> str | None:
        """The raw data file among the job's inputs. A stand-in has none, and nor have a package's data."""
        return next(iter(self._snakemake.input.get("data", [])), None)

    def load(self, name: str) -> Any:
        """A named input. Several files, such as a simulation's chunks, are stacked."""
        import pandas as pd

        if isinstance(paths := self._snakemake.input[name], str):
            return storage.load(Path(paths))
        return pd.concat([storage.load(Path(path)) for path in paths], ignore_index=True)

    def tables(self, name: str = "results") -> Tables:
        """The files of a named input, each under its stem."""
        return {Path(path).stem: storage.load(Path(path)) for path in self._snakemake.input[name]}

    def published(self) -> dict[str, float]:
        return dict(self.load("published").to_numpy())

    def streams(self, settings: Mapping[str, Any]) -> Streams:
        """This chunk's replications. Each has its own random numbers, so the number of chunks changes no result."""
        from tqdm import tqdm

        from gmmlate.replication.frames import chunk_of, seeded

        chunk, chunks = int(self._snakemake.wildcards.chunk), settings["chunks"]
        numbers = chunk_of(settings["replications"], chunks, chunk)
        line, seconds = (chunk, 0.5) if CONSOLE.isatty() else (None, 15)
        options: Any = {"file": CONSOLE, "position": line, "leave": line is None, "mininterval": seconds}
        return seeded(tqdm(numbers, f"{self._snakemake.rule} {chunk + 1}/{chunks}", **options), settings["seed"])

    def save(self, **contents: object) -> None:
        """Write every output, unless the data are no longer those under whose hash the results would be recorded."""
        if self.data_file and fingerprints.of_file(Path(self.data_file)) != self.params.source["sha256"]:
            raise GmmlateError(f"{self.data_file} was saved during the run, so nothing was kept from it. Run again.")
        for name, path in self._snakemake.output.items():
            storage.save(contents[name], Path(path))
            print(f"Wrote {path}")


def say(text: str) -> None:
    """To the console, as well as to the log."""
    for stream in dict.fromkeys([CONSOLE, sys.stderr]):
        print(text, file=stream)


def _explain(rule: str, kind: type[BaseException], error: BaseException, _: object) -> None:
    """A mistake that the user can fix ends the job with its message, and only a bug with a traceback."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        print(f"\nError in {rule}: The disk is full. Free some space; the next run resumes.\n", file=CONSOLE)
    elif isinstance(error, Exception):
        is_bug = not isinstance(error, GmmlateError | PermissionError)
        say(f"\nError in {rule}: {''.join(traceback.format_exception(error)) if is_bug else error}\n")
