"""Columns of codes that are written as text."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import Column, all_match, among, without
from gmmlate.files.markers import ALWAYS_MISSING, MISSING_AMONG_NUMBERS, USUALLY_MISSING
from gmmlate.files.names import tidy
from gmmlate.files.request import FileDoubts

_YES_OR_NO = "(?i)yes|no|y|n|true|false|t|f"
_ABBREVIATION = "[A-Z]{2,5}"


def to_text(column: Column, all_numbers: bool, warnings: FileDoubts) -> pd.Series:
    """Tidy text with its missing values marked. ``all_numbers`` says that the codes are written in digits."""
    cells = without(column.cells, among(column.cells, MISSING_AMONG_NUMBERS))
    if not all_numbers and cells.null_count and not all_match(cells, _YES_OR_NO):
        cells = _without_markers(column, warnings)
    if pc.string_is_ascii(cells).false_count:
        encoded = cells.dictionary_encode()
        cells = pa.array(map(tidy, encoded.dictionary.to_pylist()), cells.type).take(encoded.indices)
    series: pd.Series = cells.to_pandas()
    return series


def _without_markers(column: Column, warnings: FileDoubts) -> pa.Array:
    cells = without(column.cells, among(column.cells, ALWAYS_MISSING))
    markers, bare = among(cells, USUALLY_MISSING), among(cells, ("NA",))
    if bare.true_count and all_match(without(cells, markers), _ABBREVIATION):
        warnings.add(
            "NA as a code",
            f"{column.cite(bare)}. Among codes in capitals, it was read as a code and not as missing. "
            "If it means missing, leave those cells empty.",
            column.name,
        )
        markers = pc.and_not(markers, bare)
    if markers.true_count:
        warnings.add(
            "NA as missing",
            f"{column.cite(markers)}, among text. It was read as missing. If it is a code, rename it in the file.",
            column.name,
        )
    return without(cells, markers)
