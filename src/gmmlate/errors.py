"""What can go wrong: errors that a user can fix, and warnings about a result."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class GmmlateError(ValueError):
    """Input that gmmlate cannot use. It is a ``ValueError``, and its message names the cause and the fix.

    Example:
        >>> try:
        ...     fit.rt("equals")
        ... except gmmlate.GmmlateError as error:
        ...     print(error)
        There is no target 'equals'. Did you mean 'equal'?
    """


class OutOfMemory(GmmlateError, MemoryError):
    """A program may catch it as either."""


class GmmlateWarning(UserWarning):
    """The Python warning that is issued about a result. The result also keeps its text in ``warnings``.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
        ...     quiet = gmmlate.fit("y ~ [d ~ z1 + I(2 * z1)]", data)
        >>> len(quiet.warnings)
        1
    """

    @property
    def code(self) -> str:
        """The code of the :class:`WarningText` that it carries.

        Example:
            >>> gmmlate.GmmlateWarning(gmmlate.WarningText("slow", "This will take minutes.")).code
            'slow'
        """
        return str(self.args[0].code)


class WarningText(str):
    """A warning's text, as a string with a ``code``. ``gmmlate.Doubt`` is an alias of this class.

    Args:
        code: A name from :doc:`/warnings`, which stays the same between releases.
        text: The wording, which may change.

    Example:
        >>> warning = gmmlate.WarningText("slow", "This will take minutes.")
        >>> print(warning.code, "-", warning)
        slow - This will take minutes.
    """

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
        if text not in self:
            self.append(WarningText(code, text))


def issue(texts: Iterable[WarningText], depth: int = 0) -> None:
    """Raise each warning so that it points at the caller of the public function, which is ``depth`` calls up."""
    for text in texts:
        warnings.warn(GmmlateWarning(text), stacklevel=3 + depth)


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
