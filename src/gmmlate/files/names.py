"""Tidy column names and text cells, so that they are spelled as a user would type them."""

import re
import unicodedata
from collections.abc import Sequence

from gmmlate.errors import GmmlateError

# Padding is white space, and the invisible characters that fixed-width exports and web pages leave behind.
PADDING = " \t\r\n\v\f\x00\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"

_NO_BREAK_SPACE = "\u00a0"

# A spreadsheet's header cell may be wrapped over several lines.
_LINE_BREAK = re.compile(r"\s*[\r\n]\s*")


def tidy_text(text: str) -> str:
    """Return one spelling for texts that look the same: no padding, composed accents (NFC), and ordinary spaces."""
    composed = unicodedata.normalize("NFC", text.strip(PADDING))
    return composed.replace(_NO_BREAK_SPACE, " ")


def tidy_column_names(stored_names: Sequence[object]) -> list[str]:
    """Return the names tidied, each on one line. An unnamed column is named by its position, as in "column_3".

    Raises:
        GmmlateError: If two columns then have the same name.
    """
    names = [_LINE_BREAK.sub(" ", tidy_text(str(name))) for name in stored_names]
    position_by_name: dict[str, int] = {}
    for position, name in enumerate(names, start=1):
        if not name:
            name = _name_by_position(position, taken_names=names)
        if name in position_by_name:
            earlier_position = position_by_name[name]
            raise GmmlateError(
                f"Columns {earlier_position} and {position} are both named '{name}'. Rename one of them."
            )
        position_by_name[name] = position
    return list(position_by_name)


def _name_by_position(position: int, taken_names: list[str]) -> str:
    """Return a name such as "column_3", with underscores added until no other column has it."""
    name = f"column_{position}"
    while name in taken_names:
        name += "_"
    return name
