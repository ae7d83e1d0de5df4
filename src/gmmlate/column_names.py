"""Find the column of a table that a user means by a name.

Formulas, options and ``read(columns=...)`` all look names up here, so that they forgive the same differences.
"""

import unicodedata
from collections.abc import Sequence

from gmmlate.errors import GmmlateError, listing


def matching_column(name: str, columns: Sequence[object]) -> object | None:
    """Return the column with this name, or else the column whose name differs only in letter case, or else None.

    Raises:
        GmmlateError: If several columns match equally well.
    """
    wanted = _normalised(name)
    exact_matches = [column for column in columns if _normalised(column) == wanted]
    if len(exact_matches) > 1:
        raise GmmlateError(f"The data have {len(exact_matches)} columns named '{name}'. Rename all but one.")
    if exact_matches:
        return exact_matches[0]

    wanted_in_any_case = wanted.casefold()
    matches = [column for column in columns if _normalised(column).casefold() == wanted_in_any_case]
    if len(matches) > 1:
        candidates = listing(repr(column) for column in matches)
        raise GmmlateError(f"'{name}' could be any of the columns {candidates}. Write it as one is.")
    return matches[0] if matches else None


def _normalised(name: object) -> str:
    """Return a name as text in Unicode's composed form (NFC), in which "é" has one spelling."""
    return unicodedata.normalize("NFC", str(name))
