"""Read and write a run's files. Every write is atomic, so an interrupted run leaves nothing half-written."""

import json
import os
from pathlib import Path
from typing import Any

from gmmlate import GmmlateError
from gmmlate.saving import write_together

# The variable that names a file which exists for as long as this process's run owns its folder.
RUN_TOKEN = "GMMLATE_RUN"


def require_live_run() -> None:
    """A job can outlive a killed run, and must not write over the results of the next."""
    if RUN_TOKEN in os.environ and not Path(os.environ[RUN_TOKEN]).exists():
        raise GmmlateError("The run that started this job has ended, so the job saves nothing.")


def load(path: Path) -> Any:
    if path.suffix in (".parquet", ".csv"):
        # A process that reads no table need not wait for pandas.
        import pandas as pd

        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    text = path.read_text(encoding="utf-8")
    return json.loads(text) if path.suffix == ".json" else text


def save(content: Any, path: Path) -> None:
    """Text and bytes as they are; anything else as a table or JSON, by the suffix of the path."""
    if isinstance(content, str | bytes):
        written = content
    elif path.suffix == ".parquet":
        written = content.to_parquet(index=False)
    elif path.suffix == ".csv":
        written = content.to_csv(index=False, lineterminator="\n")
    else:
        written = json.dumps(content, indent=2) + "\n"
    require_live_run()
    write_together({path: written.encode() if isinstance(written, str) else written})
