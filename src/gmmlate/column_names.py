"""Which of a table's columns a name means."""

import unicodedata
from collections.abc import Sequence

from gmmlate.errors import GmmlateError, listing


def matching(name: str, columns: Sequence[object]) -> object | None:
    """Return the column of that name, or else the one that differs only in letter case. None if there is neither."""
    wanted = unicodedata.normalize("NFC", str(name))
    spellings = [(column, unicodedata.normalize("NFC", str(column))) for column in columns]
    exact = [column for column, spelling in spellings if spelling == wanted]
    if len(exact) > 1:
        raise GmmlateError(f"The data have {len(exact)} columns named '{name}'. Rename all but one.")
    matches = exact or [column for column, spelling in spellings if spelling.casefold() == wanted.casefold()]
    if len(matches) > 1:
        raise GmmlateError(f"'{name}' could be any of the columns {listing(map(repr, matches))}. Write it as one is.")
    return matches[0] if matches else None
