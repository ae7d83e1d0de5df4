"""The request that each format's reader is given: what the user asked for, and room for what the reader learns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gmmlate.errors import GmmlateError, listing, suggestion
from gmmlate.files.messages import FileWarnings, option_text
from gmmlate.files.names import tidy_column_names


@dataclass(frozen=True)
class Request:
    """The arguments of one call of ``read``, and four containers that the format's reader fills.

    Attributes:
        path: The file to read, which may be an unpacked copy of the user's.
        table: The sheet, the data frame or the file in a zip that the user named.
        encoding: The encoding that the user stated.
        decimal: The decimal mark that the user stated.
        labels: Whether value labels, such as 1 "Yes", are applied. If not, the stored codes stay.
        choose: A function that picks the columns to read from all of the file's names. None reads all.
        warnings: The warnings about the file.
        variable_labels: Each column's title, if it has one.
        value_labels: Each labelled column's labels by code. It is filled only if ``labels`` is false.
        notes: For some columns, a sentence on what was done to their values.
    """

    path: Path
    table: str | None
    encoding: str | None
    decimal: str | None
    labels: bool = True
    choose: Callable[[list[str]], list[str]] | None = None
    warnings: FileWarnings = field(default_factory=FileWarnings)
    variable_labels: dict[str, str | None] = field(default_factory=dict)
    value_labels: dict[str, Mapping[float, str]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def choose_columns(self, stored_names: Sequence[object]) -> dict[int, str]:
        """Return the tidy name of each column to read, by its position among ``stored_names``.

        A tidy name has no padding or line break, and an unnamed column gets one such as "column_3". From now on,
        warnings about the other columns are dropped.
        """
        names = tidy_column_names(stored_names)
        chosen = set(names if self.choose is None else self.choose(names))
        self.warnings.ignored_columns = set(names) - chosen
        return {position: name for position, name in enumerate(names) if name in chosen}

    def choose_table(self, tables: Sequence[str], contents: Sequence[str], advice_if_none: str) -> str:
        """Return the name of the table that the user asked for, or else of the file's only table.

        Args:
            tables: The names of the tables in the file.
            contents: A description of each thing that the file holds, whether a table or not, for a refusal.
            advice_if_none: What to tell the user if the file has no table.
        """
        if self.table in tables:
            return str(self.table)
        if self.table is None and len(tables) == 1:
            return tables[0]

        inventory = f"It holds {listing(contents, 20) or 'nothing'}."
        if not tables:
            raise GmmlateError(f"The file has no table. {inventory} {advice_if_none}")
        if self.table is not None:
            advice = suggestion(self.table, tables)
            raise GmmlateError(f"The file has no table '{self.table}'. {inventory} {advice}")
        example = option_text("table", tables[0])
        raise GmmlateError(f"The file has several tables. {inventory} To choose one, pass {example}.")
