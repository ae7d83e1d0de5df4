"""What every workflow script does around its one call: log, load its inputs, and save its outputs."""

import gc
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.pipeline import storage
from gmmlate.studies.results import Tables, chunk_of


class Job:
    def __init__(self, snakemake: Any) -> None:
        self.input, self.output, self.params = snakemake.input, snakemake.output, snakemake.params
        self._snakemake, self._console = snakemake, sys.stderr

    def load(self, name: str) -> Any:
        return storage.load(Path(self.input[name]))

    def tables(self, prefix: str = "") -> Tables:
        """The named CSV inputs that start with ``prefix``, without it."""
        names = [name for name, path in self.input.items() if name.startswith(prefix) and str(path).endswith(".csv")]
        return {name.removeprefix(prefix): self.load(name) for name in names}

    def published(self) -> dict[str, float]:
        return dict(self.load("published").to_numpy())

    def chunks(self) -> pd.DataFrame:
        return pd.concat([storage.load(Path(path)) for path in self.input.chunks], ignore_index=True)

    def replications(self, settings: Mapping[str, int]) -> Iterable[int]:
        """This chunk's replication numbers, with their progress on the console."""
        from tqdm import tqdm

        chunk, is_terminal = int(self._snakemake.wildcards.chunk), self._console.isatty()
        return tqdm(
            chunk_of(settings["replications"], settings["chunks"], chunk),
            f"{self._snakemake.rule} {chunk + 1}/{settings['chunks']}",
            file=self._console,
            position=chunk if is_terminal else None,
            leave=not is_terminal,
            mininterval=0.5 if is_terminal else 15,
            maxinterval=60,
        )

    def save(self, contents: Mapping[str, Any]) -> None:
        for name, content in contents.items():
            storage.save(content, Path(self.output[name]))
            print(f"Wrote {self.output[name]}")

    def say(self, text: str) -> None:
        """To the console as well as the log."""
        print(text)
        print(text, file=self._console)


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    """Output and warnings go to the rule's log. A mistake that the user can mend ends the job with its message."""
    job = Job(snakemake)
    # The imported libraries live as long as the job, so the collector need not walk them, during it or at exit.
    gc.freeze()
    with Path(snakemake.log[0]).open("w", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
        try:
            yield job
        except GmmlateError as error:
            job.say(f"\nError: {error}\n")
            raise SystemExit(1) from error
