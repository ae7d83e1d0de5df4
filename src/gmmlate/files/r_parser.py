"""Parse an R file with rdata, and expand the compact vectors that it gets wrong.

R stores some vectors in a *compact* form (ALTREP): ``1:1000`` as its length, start and step, and ``as.character(x)`` as
the numbers of ``x``. That stored part is the vector's *state*. rdata's ``parse_data`` takes an *expander* for each kind
of compact vector, which turns the state into the header and the values of an ordinary vector.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType, parse_data

from gmmlate.errors import GmmlateError

Expander = Callable[[RObject], tuple[RObjectInfo, Any]]

# A workspace starts with "RD". A single object starts with a letter for its format: XDR, ASCII or binary.
_R_SIGNATURES = (b"RD", b"X\n", b"A\n", b"B\n")

# R's as.character() writes a number with at most this many significant digits.
_SIGNIFICANT_DIGITS = 15


def parse_r_file(content: bytes) -> RData:
    """Return the tree of objects in the decompressed content of an R file."""
    try:
        # rdata warns about file extensions, which play no part here.
        with warnings.catch_warnings(action="ignore"):
            return parse_data(content, altrep_constructor_dict=_EXPANDERS)
    except (NotImplementedError, RecursionError, ValueError) as error:
        if not content.startswith(_R_SIGNATURES) or not _is_limit_of_rdata(error):
            raise
        # A workspace is one stream, so one object that cannot be parsed hides the rest.
        raise GmmlateError(
            "The file holds an R object that cannot be read here, such as a raw vector or a compiled function, or "
            "many hundreds of objects. In R, save the data frame by itself: saveRDS(frame, 'frame.rds')."
        ) from None


def _is_limit_of_rdata(error: Exception) -> bool:
    """Return whether an error means that rdata cannot parse some kind of object, and not that the file is damaged."""
    if isinstance(error, ValueError):
        # A type that rdata does not know fails as an invalid member of its enumeration of types.
        return RObjectType.__name__ in str(error)
    return True


def _header(r_type: RObjectType, flags: int = 0) -> RObjectInfo:
    """Return the header of an object that has no class, attributes or tag. A string's ``flags`` give its encoding."""
    return RObjectInfo(type=r_type, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _r_string(content: bytes | None, flags: int = 0) -> RObject:
    """Return one string of a character vector. None gives NA."""
    return RObject(info=_header(RObjectType.CHAR, flags), value=content, attributes=None)


def _expand_sequence(state: RObject, r_type: RObjectType) -> tuple[RObjectInfo, Any]:
    """Return a sequence such as ``6:1`` in full. rdata's own expander loses the end of one that falls."""
    length, start, step = state.value
    values = start + step * np.arange(int(length))
    if r_type is RObjectType.INT:
        values = values.astype(np.int32)
    return _header(r_type), values


def _expand_numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Return the strings that ``as.character()`` makes of some numbers. rdata's own expander turns NA into text."""
    # The state is a pair of the numbers and R's option scipen, which sets when they are written with an exponent.
    numbers = state.value[0].value
    scipen = int(np.ravel(state.value[1].value)[0])
    is_integer = numbers.dtype.kind == "i"

    string_by_number = {}
    for number in np.unique(np.ma.compressed(numbers)).tolist():
        text = _format_as_r_does(number, scipen, is_integer=is_integer)
        string_by_number[number] = _r_string(text.encode(), CharFlags.ASCII)

    # NA is None among integers and NaN among doubles, and the look-up finds neither.
    missing = _r_string(None)
    strings = [string_by_number.get(number, missing) for number in numbers.tolist()]
    return _header(RObjectType.STR), strings


def _format_as_r_does(number: float, scipen: int, *, is_integer: bool) -> str:
    """Return a number in fixed notation, or a double in scientific notation if that is shorter.

    ``scipen`` is R's option of that name: the number of characters by which fixed notation may be the longer.
    """
    fixed = np.format_float_positional(number, precision=_SIGNIFICANT_DIGITS, fractional=False, trim="-")
    rounded = float(f"{number:.{_SIGNIFICANT_DIGITS}g}")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    is_fixed = is_integer or len(fixed) <= len(scientific) + scipen
    text = fixed if is_fixed else scientific
    return text.replace("inf", "Inf")


def _expand_to_null(_state: RObject) -> tuple[RObjectInfo, Any]:
    """Return R's NULL, so that a vector of an unknown kind is left out and does not stop the rest of the file."""
    return _header(RObjectType.NIL), None


class _Expanders(dict[bytes, Expander]):
    """The expander for each kind of compact vector, by R's name for it, with a fallback for any other name."""

    def __missing__(self, name: bytes) -> Expander:
        if name.startswith(b"wrap_"):
            # Every wrapper holds an ordinary vector in the same way, whatever its type.
            return self[b"wrap_real"]
        # Some R package defines this kind, and only that package could expand it.
        return _expand_to_null


_EXPANDERS = _Expanders(DEFAULT_ALTREP_MAP)
_EXPANDERS[b"deferred_string"] = _expand_numbers_as_text
_EXPANDERS[b"compact_intseq"] = partial(_expand_sequence, r_type=RObjectType.INT)
_EXPANDERS[b"compact_realseq"] = partial(_expand_sequence, r_type=RObjectType.REAL)
