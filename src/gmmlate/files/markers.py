"""The ways in which files write a missing value."""

import string

_SPREADSHEET_ERRORS = ("#N/A", "#NA", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NV")

ALWAYS_MISSING = ("", "<NA>", "\\N", *_SPREADSHEET_ERRORS)
# Among text these could also be codes: NA is Namibia.
USUALLY_MISSING = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", ".")
# A dash is left out, because accountants write it for zero.
MISSING_AMONG_NUMBERS = (
    *ALWAYS_MISSING,
    *USUALLY_MISSING,
    *("na", "n.a.", "N.A.", "NAN", "-nan", "Null", "None", "missing", ".."),
    *(f".{letter}" for letter in string.ascii_lowercase),
)
