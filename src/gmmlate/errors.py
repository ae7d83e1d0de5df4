"""What can go wrong: errors that a user can fix, and warnings about a result."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class GmmlateError(ValueError):
    """Input that gmmlate cannot use. The message names the cause and the fix."""


class GmmlateWarning(UserWarning):
    """A warning about a result. It is also kept in the result's ``warnings``."""

    @property
    def code(self) -> str:
        """The code of the ``WarningText`` that it carries."""
        return str(self.args[0].code)


class WarningText(str):
    """A warning's text. Its wording may change between releases, and its ``code`` does not."""

    code: str

    def __new__(cls, code: str, text: str) -> "WarningText":
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


Doubt = WarningText


class WarningList(list[WarningText]):
    """The warnings that a piece of work gathers."""

    def add(self, code: str, text: str) -> None:
        self.append(WarningText(code, text))


def issue(texts: Iterable[WarningText]) -> None:
    """Raise each warning so that it points at the caller of the public function."""
    for text in texts:
        warnings.warn(GmmlateWarning(text), stacklevel=3)


def listing(names: Iterable[object], most: int = 5) -> str:
    """Name a few items and count the rest, so that a message stays short."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the closest known name, or lists some."""
    by_folded = {str(item).casefold(): str(item) for item in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f"Did you mean '{by_folded[close[0]]}'?" if close else f"Choose from: {listing(by_folded.values(), 12)}."


def require_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise GmmlateError(f"{argument} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
