"""Column names as a user would type them."""

import re
import unicodedata
from collections.abc import Sequence

from gmmlate.errors import GmmlateError

# White space, and the invisible characters that fixed-width exports and web pages leave behind.
PADDING = " \t\r\n\v\f\x00\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"


def tidy(text: str) -> str:
    """One spelling for texts that look the same: no padding, composed accents, ordinary spaces."""
    return unicodedata.normalize("NFC", text.strip(PADDING)).replace("\u00a0", " ")


def column_names(written: Sequence[object]) -> list[str]:
    """Tidy the names, name the unnamed by position, and refuse a name that is used twice."""
    names = [re.sub(r"\s*[\r\n]\s*", " ", tidy(str(name))) for name in written]
    positions: dict[str, int] = {}
    for position, name in enumerate(names, start=1):
        if not name:
            name = f"column_{position}"
            while name in names:
                name += "_"
        if name in positions:
            raise GmmlateError(f"Columns {positions[name]} and {position} are both named '{name}'. Rename one of them.")
        positions[name] = position
    return list(positions)
