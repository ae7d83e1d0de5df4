"""Finish a column of a text file or a workbook that stays text: decide which cells are missing, and tidy the rest.

The ``column`` has its ``cells`` as an Arrow array of strings, already without white space at their ends. Three lists of
*markers* apply to them. ``ALWAYS_MISSING`` has the empty cell and errors such as "#N/A". ``USUALLY_MISSING`` has those
such as "NA", which could be codes. ``MISSING_AMONG_NUMBERS`` has both, and those such as "None" that are ordinary words
among text.
"""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import RawColumn, all_match, is_among, set_missing
from gmmlate.files.messages import FileWarnings
from gmmlate.files.missing_markers import ALWAYS_MISSING, MISSING_AMONG_NUMBERS, USUALLY_MISSING
from gmmlate.files.names import tidy_text

_YES_OR_NO = "(?i)yes|no|y|n|true|false|t|f"

# Among codes like "US" and "FR", "NA" is more likely a code than a missing value.
_CODE_IN_CAPITALS = "[A-Z]{2,5}"


def to_text(column: RawColumn, warnings: FileWarnings, *, is_written_in_digits: bool) -> pd.Series:
    """Return the column as tidy text, with its missing values marked.

    ``is_written_in_digits`` says that every value looks like a number, as the code "007" does. There, and among yes
    and no, a marker such as "NA" can only mean missing, and needs no warning.
    """
    cells = set_missing(column.cells, is_among(column.cells, MISSING_AMONG_NUMBERS))
    # All markers have just become null. Among ordinary text that goes too far, so it is done anew with fewer.
    has_markers = cells.null_count > 0
    if has_markers and not is_written_in_digits and not all_match(cells, _YES_OR_NO):
        cells = _with_missing_among_text(column, warnings)

    # Tidying changes only accents and unusual spaces, so ASCII text is tidy as it is.
    if pc.string_is_ascii(cells).false_count:
        cells = _tidied(cells)
    series: pd.Series = cells.to_pandas()
    return series


def _with_missing_among_text(column: RawColumn, warnings: FileWarnings) -> pa.Array:
    """Return the cells with null for the markers that mean missing among text. Warn of those that may be codes."""
    cells = set_missing(column.cells, is_among(column.cells, ALWAYS_MISSING))
    is_marker = is_among(cells, USUALLY_MISSING)
    is_na = is_among(cells, ("NA",))

    if is_na.true_count and all_match(set_missing(cells, is_marker), _CODE_IN_CAPITALS):
        warnings.add(
            "NA as a code",
            f"{column.describe_first(is_na)}. Among codes in capitals, it was read as a code and not as missing. "
            "If it means missing, leave those cells empty.",
            column.name,
        )
        is_marker = pc.and_not(is_marker, is_na)
    if is_marker.true_count:
        warnings.add(
            "NA as missing",
            f"{column.describe_first(is_marker)}, among text. It was read as missing. "
            "If it is a code, rename it in the file.",
            column.name,
        )
    return set_missing(cells, is_marker)


def _tidied(cells: pa.Array) -> pa.Array:
    """Return the cells with composed accents and ordinary spaces. Each distinct text is tidied only once."""
    encoded = cells.dictionary_encode()
    distinct_texts = [tidy_text(text) for text in encoded.dictionary.to_pylist()]
    return pa.array(distinct_texts, cells.type).take(encoded.indices)
