"""Gather the warnings about a file, and format the parts that many of the readers' messages share."""

from gmmlate.errors import WarningText, listing


class FileWarnings:
    """The warnings that arise while one file is read.

    Only the first warning of each kind is kept in full, so that a wide file does not bury the result. Further columns
    with the same kind of warning are listed after it.

    Attributes:
        ignored_columns: The columns that the user did not ask for. Warnings about them are dropped.
    """

    def __init__(self) -> None:
        self.ignored_columns: set[str] = set()
        self._first_messages: dict[str, str] = {}
        self._further_columns: dict[str, list[str]] = {}

    def add(self, kind: str, message: str, column: str | None = None) -> None:
        """Record a warning about a column, or about the whole file. ``kind`` groups warnings, and is never shown."""
        if column in self.ignored_columns:
            return
        if kind not in self._first_messages:
            self._first_messages[kind] = message
        elif column is not None:
            self._further_columns.setdefault(kind, []).append(column)

    def messages(self, file_name: str) -> list[WarningText]:
        """Return one warning of each kind, in the order in which the kinds arose. All have the code "file_reading"."""
        warnings = []
        for kind, message in self._first_messages.items():
            text = f"{file_name}: {message}"
            if kind in self._further_columns:
                quoted_names = [f"'{name}'" for name in self._further_columns[kind]]
                text += f" The same holds for {listing(quoted_names)}."
            warnings.append(WarningText("file_reading", text))
        return warnings


def option_text(name: str, value: str) -> str:
    """Return an option as both Python and the command line spell it, as in ``table='main' (--table main)``."""
    is_one_word = value.replace("-", "_").isidentifier()
    shell_value = value if is_one_word else f'"{value}"'
    return f"{name}={value!r} (--{name} {shell_value})"


def excerpt(text: str, max_length: int = 50) -> str:
    """Return the text in quotes, cut short enough for a message."""
    if len(text) > max_length:
        text = text[:max_length] + "..."
    return repr(text)
