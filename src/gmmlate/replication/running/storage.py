"""Read and write a run's files, in the format that each file's suffix names.

A file is written under a temporary name and then renamed, so an interrupted run leaves nothing half-written.
"""

import json
import os
from pathlib import Path
from typing import Any

from gmmlate import GmmlateError
from gmmlate.saving import write_together

# This environment variable holds the path of a file that exists for as long as this process's run owns its folders.
RUN_TOKEN = "GMMLATE_RUN"


def require_live_run() -> None:
    """Raise if this process belongs to a run that has ended, or whose folders a later run has taken over.

    A job can outlive a killed run, and must not write over the results of the next. A process that belongs to no run
    passes.
    """
    token = os.environ.get(RUN_TOKEN)
    if token is not None and not Path(token).exists():
        raise GmmlateError("The run that started this job has ended, so the job saves nothing.")


def load(path: Path) -> Any:
    """Return a Parquet or CSV file as a data frame, a JSON file as its value, and any other file as text."""
    if path.suffix in (".parquet", ".csv"):
        # A process that reads no table need not wait for pandas.
        import pandas as pd

        if path.suffix == ".parquet":
            return pd.read_parquet(path)
        return pd.read_csv(path)

    text = path.read_text(encoding="utf-8")
    if path.suffix == ".json":
        return json.loads(text)
    return text


def save(content: Any, path: Path) -> None:
    """Write a file, and make its folder if need be.

    Text and bytes are written as they are. Otherwise a Parquet or CSV file takes a data frame, which loses its index,
    and any other file is written as JSON.
    """
    if isinstance(content, str | bytes):
        serialised = content
    elif path.suffix == ".parquet":
        serialised = content.to_parquet(index=False)
    elif path.suffix == ".csv":
        serialised = content.to_csv(index=False, lineterminator="\n")
    else:
        serialised = json.dumps(content, indent=2) + "\n"
    if isinstance(serialised, str):
        serialised = serialised.encode()

    # Serialising can take a while, so the run is checked at the last moment.
    require_live_run()
    # This writes under a temporary name, and renames the file once it is whole.
    write_together({path: serialised})
