"""A run that cannot write its files says why, and leaves the earlier ones whole."""

from unittest.mock import Mock

import pandas as pd
import pytest

from gmmlate import GmmlateError
from gmmlate.replication.running import run_folder, storage


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    storage.save(pd.DataFrame({"a": [1]}), tmp_path / "table.csv")
    monkeypatch.setattr("os.fsync", Mock(side_effect=KeyboardInterrupt))

    with pytest.raises(KeyboardInterrupt):
        storage.save(pd.DataFrame({"a": [2]}), tmp_path / "table.csv")

    contents = [path.read_text() for path in tmp_path.iterdir()]
    assert contents == ["a\n1\n"]


def test_a_folder_that_cannot_be_written_and_a_full_disk_are_named(tmp_path, monkeypatch):
    # No folder can be made inside a file.
    (tmp_path / "file").touch()
    with pytest.raises(GmmlateError, match="--directory"):
        run_folder.claim(tmp_path / "file/results", tmp_path / "figures")

    monkeypatch.setenv(storage.RUN_TOKEN, "")
    monkeypatch.setattr(run_folder, "LEAST_FREE_MEGABYTES", 2**40)
    with pytest.raises(GmmlateError, match="is full"):
        run_folder.claim(tmp_path / "results", tmp_path / "figures")
