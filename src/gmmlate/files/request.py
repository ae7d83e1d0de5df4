"""What the user asked to read, and the warnings that arise on the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gmmlate.errors import GmmlateError, WarningText, listing, nearest
from gmmlate.files.names import column_names


@dataclass
class FileDoubts:
    """At most one warning of each kind, so that a wide file does not bury the result."""

    unread: set[str] = field(default_factory=set)
    _first: dict[str, str] = field(default_factory=dict)
    _other_columns: dict[str, list[str]] = field(default_factory=dict)

    def add(self, kind: str, message: str, column: str | None = None) -> None:
        if column in self.unread:
            return
        if kind not in self._first:
            self._first[kind] = message
        elif column is not None:
            self._other_columns.setdefault(kind, []).append(f"'{column}'")

    def messages(self, file: str) -> list[WarningText]:
        others = {kind: f" The same holds for {listing(names)}." for kind, names in self._other_columns.items()}
        return [
            WarningText("file_reading", f"{file}: {message}{others.get(kind, '')}")
            for kind, message in self._first.items()
        ]


@dataclass(frozen=True)
class Request:
    """``choose`` picks the columns to read from all that the file has. A reader fills in the rest, by column."""

    path: Path
    table: str | None
    encoding: str | None
    decimal: str | None
    labels: bool = True
    choose: Callable[[list[str]], list[str]] | None = None
    warnings: FileDoubts = field(default_factory=FileDoubts)
    variable_labels: dict[str, str | None] = field(default_factory=dict)
    value_labels: dict[str, Mapping[float, str]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def wanted(self, written: Sequence[object]) -> dict[int, str]:
        """The place and the tidy name of each column to read."""
        names = column_names(written)
        chosen = set(names if self.choose is None else self.choose(names))
        self.warnings.unread = set(names) - chosen
        return {place: name for place, name in enumerate(names) if name in chosen}

    def choose_table(self, tables: Sequence[str], contents: Sequence[str], mend_for_none: str) -> str:
        """The table that was asked for, or the only one. ``contents`` describes everything that the file holds."""
        if self.table in tables:
            return str(self.table)
        if self.table is None and len(tables) == 1:
            return tables[0]
        holds = f"It holds {listing(contents, 20) or 'nothing'}."
        if not tables:
            raise GmmlateError(f"The file has no table. {holds} {mend_for_none}")
        if self.table is not None:
            raise GmmlateError(f"The file has no table '{self.table}'. {holds} {nearest(self.table, tables)}")
        raise GmmlateError(f"The file has several tables. {holds} To choose one, pass {option('table', tables[0])}.")


def option(name: str, value: str) -> str:
    """An option as both the library and the command line spell it."""
    typed = value if value.replace("-", "_").isidentifier() else f'"{value}"'
    return f"{name}={value!r} (--{name} {typed})"


def excerpt(text: str, most: int = 50) -> str:
    """Text from the file, quoted and short enough for a message."""
    return repr(text if len(text) <= most else text[:most] + "...")
