"""Columns of codes: text, and numbers with value labels."""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.codebook.value_labels import non_answers, quoted, says_no_answer, word_of, yes_below_no
from gmmlate.files.column import Column, all_match, among, without
from gmmlate.files.markers import ALWAYS_MISSING, MISSING_AMONG_NUMBERS, USUALLY_MISSING
from gmmlate.files.names import tidy
from gmmlate.files.request import FileDoubts, Request

_YES_OR_NO = "(?i)yes|no|y|n|true|false|t|f"
_ABBREVIATION = "[A-Z]{2,5}"


def labelled(column: pd.Series, codes: Iterable[object]) -> pd.Series:
    """Categories if every value has a label. Amounts label only a few, and two values give one fit either way."""
    values = set(column.dropna().unique()) if (known := set(codes)) else set()
    return column.astype(pd.CategoricalDtype(ordered=True)) if len(values) > 2 and values <= known else column


def settle_non_answers(frame: pd.DataFrame, request: Request, choice: str) -> None:
    """A fit reads codes by their labels. But pandas loses the labels in a merge, and a new column has none."""
    for name, entry in request.entries.items() if choice != "keep" else ():
        column, labels = frame[name], entry.value_labels
        if not any(says_no_answer(text) or word_of(text) == "yes" for text in labels.values()):
            continue
        values = sorted(column.dropna().unique())
        if choice == "warn" and (codes := yes_below_no(values, labels)):
            request.warnings.add(
                "yes below no",
                f"Column '{name}' has a larger code for no than for yes ({quoted(codes, labels)}). A fit goes by the "
                f"labels. A merged or renamed column lacks them, so there write I({name} == {codes[0]:g}).",
                name,
            )
        if not (codes := non_answers(values, labels)):
            continue
        if choice == "warn":
            request.warnings.add(
                "non-answers",
                f"Column '{name}' has codes that are no answer ({quoted(codes, labels)}). A fit drops them by their "
                "labels, which a merged, renamed or computed column lacks. To make them missing now, pass "
                "non_answers='missing'.",
                name,
            )
        elif isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.cat.remove_categories(codes)
        else:
            frame[name] = column.astype("Int64" if column.dtype.kind == "i" else column.dtype).mask(column.isin(codes))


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
