"""The files that ``gmmlate fit`` writes. Paths are checked before the work, and all are made before any is saved."""

import io
import os
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.report import spreadsheet
from gmmlate.report.journal.formats import SUFFIXES, ResultsTable
from gmmlate.saving import unwritable
from gmmlate.study import Findings

FIGURE_EXTENSIONS = (".pdf", ".png", ".svg")


class Outputs:
    """``tables`` names the files that go in the folder of --csv."""

    def __init__(self, arguments: Namespace, tables: Sequence[str]) -> None:
        self.latex = None if arguments.latex is None else _path(arguments.latex)
        self.saved = [*map(_path, arguments.save)]
        self._tables = {} if arguments.csv is None else {name: _path(arguments.csv) / f"{name}.csv" for name in tables}
        self._figures = [(kind, _path(path)) for kind, path in arguments.plot]
        for path, endings in [
            *((path, FIGURE_EXTENSIONS) for _, path in self._figures),
            *((path, SUFFIXES) for path in self.saved),
        ]:
            if path.suffix.lower() not in endings:
                verb = "save a table" if endings is SUFFIXES else "draw"
                raise GmmlateError(f"Cannot {verb} to {path}: end its name with one of {', '.join(endings)}.")
        paths = [*filter(None, [self.latex]), *self.saved, *self._tables.values(), *(path for _, path in self._figures)]
        for place, path in enumerate(paths):
            if arguments.file and _is_same(path, _path(arguments.file)):
                raise GmmlateError(f"Writing {path} would overwrite the data. Choose another name or folder.")
            if any(_is_same(path, earlier) for earlier in paths[:place]):
                raise GmmlateError(f"Two outputs would both be written to {path}. Give each its own name.")
            if obstacle := _obstacle(path):
                raise unwritable(path, obstacle)

    @property
    def has_tables(self) -> bool:
        return bool(self._tables)

    def of_tables(self, tables: Mapping[str, pd.DataFrame]) -> dict[Path, bytes]:
        return {path: spreadsheet.to_csv(tables[name]) for name, path in self._tables.items()}

    def of_results(self, table: ResultsTable) -> dict[Path, bytes]:
        return {path: table._content(path.suffix) for path in self.saved}

    def of_figures(self, findings: Findings) -> Iterator[tuple[Path, bytes]]:
        for kind, path in self._figures:
            from gmmlate.report import style

            image = io.BytesIO()
            style.render(findings.figure(kind), image, path.suffix)
            yield path, image.getvalue()


def _path(text: str) -> Path:
    if not text:
        raise GmmlateError("An output's path is empty. Give it a name; '.' is the current folder.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _obstacle(path: Path) -> str | None:
    """Why the path cannot be written, as far as that shows without writing."""
    try:
        existing = next(one for one in (path, *path.absolute().parents) if one.exists())
    except OSError as error:
        return error.strerror
    if existing == path and path.is_dir():
        return "it is a folder"
    if existing != path and not existing.is_dir():
        return f"{existing} is not a folder"
    return None if os.access(existing, os.W_OK) else "permission denied"
