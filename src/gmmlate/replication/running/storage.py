"""Read and write a run's files. Every write is atomic, so an interrupted run leaves nothing half-written."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gmmlate import GmmlateError

# The variable that names a file which exists for as long as this process's run owns its folder.
RUN_TOKEN = "GMMLATE_RUN"


def require_live_run() -> None:
    """A job can outlive a killed run, and must not write over the results of the next."""
    if RUN_TOKEN in os.environ and not Path(os.environ[RUN_TOKEN]).exists():
        raise GmmlateError("The run that started this job has ended, so the job saves nothing.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A hidden file beside ``path`` to write to, which takes its place once the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        require_live_run()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: Path) -> Any:
    if path.suffix in (".parquet", ".csv"):
        # A process that reads no table need not wait for pandas.
        import pandas as pd

        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    text = path.read_text(encoding="utf-8")
    return json.loads(text) if path.suffix == ".json" else text


def save(content: Any, path: Path) -> None:
    """Text and bytes as they are; anything else as a table or JSON, by the suffix of the path."""
    with atomic(path) as partial:
        if isinstance(content, str | bytes):
            partial.write_bytes(content if isinstance(content, bytes) else content.encode())
        elif path.suffix == ".parquet":
            content.to_parquet(partial, index=False)
        elif path.suffix == ".csv":
            content.to_csv(partial, index=False, lineterminator="\n")
        else:
            partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
