"""What can go wrong: errors that a user can fix, and warnings about a result."""

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence

# These say what was done where that was plain, and cast no doubt on a number.
NOTES = frozenset({"dropped_control", "dropped_instrument", "dropped_rows", "not_binary", "note"})
# Notes that agree in this many of their first letters are of one kind.
NOTE_START = 20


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
        ...     quiet = gmmlate.fit("y ~ [d ~ d + z1]", data)
        >>> quiet.warnings[0].code
        'own_instrument'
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
    """The text of a warning or a note, as a string with a ``code``.

    Args:
        code: A name from :doc:`/warnings`, which stays the same between releases.
        text: The wording, which may change.
        concerns: The estimators, and the instruments' Wald estimates, that it casts doubt on. Empty means the whole
            result that holds it.
        is_note: Whether it only says what was done. A note is kept and printed, and never raised. The default follows
            the code.

    Example:
        >>> warning = gmmlate.WarningText("slow", "This will take minutes.")
        >>> print(warning.code, "-", warning, warning.is_note)
        slow - This will take minutes. False
    """

    code: str
    concerns: tuple[str, ...]
    is_note: bool

    def __new__(cls, code: str, text: str, concerns: Iterable[str] = (), is_note: bool | None = None) -> "WarningText":
        warning = super().__new__(cls, text)
        warning.code, warning.concerns = code, tuple(concerns)
        warning.is_note = code in NOTES if is_note is None else bool(is_note)
        return warning

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


class WarningList(list[WarningText]):
    """The warnings that a piece of work gathers."""

    def add(self, code: str, text: str, concerns: Iterable[str] = (), *, is_note: bool | None = None) -> None:
        if text not in self:
            self.append(WarningText(code, text, concerns, is_note))


def concerning(found: Iterable[WarningText], names: Iterable[str]) -> list[WarningText]:
    """Those that bear on any of these estimators or instruments."""
    wanted = set(names)
    return [warning for warning in found if not warning.concerns or not wanted.isdisjoint(warning.concerns)]


def once_each(by_title: Mapping[str, Iterable[WarningText]]) -> list[WarningText]:
    """Of several fits. What all share is said as it is, and each other kind once, with the fits that have it."""
    lists = {title: list(found) for title, found in by_title.items()}
    shared = [text for text in next(iter(lists.values()), []) if all(text in own for own in lists.values())]
    kinds: dict[tuple[str, bool, str], dict[str, WarningText]] = {}
    for title, text in ((title, text) for title, own in lists.items() for text in own if text not in shared):
        # Notes share one code, so theirs is the kind of sentence, whatever its numbers.
        kind = re.sub(r"[\d.,]", "", text)[:NOTE_START] if text.code == "note" else ""
        kinds.setdefault((text.code, text.is_note, kind), {}).setdefault(title, text)
    merged = []
    for (code, is_note, _), texts in kinds.items():
        first = next(iter(texts.values()))
        same, others = ([title for title, text in texts.items() if (text == first) is kept] for kept in (True, False))
        likewise = f" Likewise, with other details, for {listing(others, 8)}." * bool(others)
        concerns = [name for text in texts.values() for name in text.concerns]
        merged.append(WarningText(code, f"For {listing(same, 8)}: {first}{likewise}", dict.fromkeys(concerns), is_note))
    return [*dict.fromkeys(shared), *merged]


def issue(texts: Iterable[WarningText], depth: int = 0) -> None:
    """Raise each warning once, so that it points at the caller of the public function, which is ``depth`` calls up."""
    for text in dict.fromkeys(texts):
        if not text.is_note:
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
