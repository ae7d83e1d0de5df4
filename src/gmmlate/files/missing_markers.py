"""The markers that text files and workbooks write for a missing value.

Whether a marker means missing depends on its column. "None" among numbers does, and beside "Some" it is an answer.
"""

import string

_SPREADSHEET_ERRORS = ("#N/A", "#NA", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NV")

# Stata and SAS have the further missing values .a to .z.
_EXTENDED_MISSING_VALUES = tuple(f".{letter}" for letter in string.ascii_lowercase)

# These are missing in any column.
ALWAYS_MISSING = ("", "<NA>", "\\N", *_SPREADSHEET_ERRORS)

# Among text these get a warning, since they could also be codes: NA is Namibia.
USUALLY_MISSING = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", ".")

# Among text these are ordinary values. A dash is not listed, because accountants write it for zero.
_MISSING_ONLY_AMONG_NUMBERS = ("na", "n.a.", "N.A.", "NAN", "-nan", "Null", "None", "missing", "..")

# All of these are missing in a column whose other cells are numbers.
MISSING_AMONG_NUMBERS = (
    *ALWAYS_MISSING,
    *USUALLY_MISSING,
    *_MISSING_ONLY_AMONG_NUMBERS,
    *_EXTENDED_MISSING_VALUES,
)
