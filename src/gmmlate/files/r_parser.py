"""Parse an R file with rdata, and expand the compact vectors that it gets wrong."""

import warnings
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType, parse_data

from gmmlate.errors import GmmlateError


def parse(content: bytes) -> RData:
    try:
        # rdata remarks on extensions, which play no part here.
        with warnings.catch_warnings(action="ignore"):
            return parse_data(content, altrep_constructor_dict=_COMPACT)
    except (NotImplementedError, RecursionError, ValueError) as error:
        is_unknown_type = not isinstance(error, ValueError) or RObjectType.__name__ in str(error)
        if not (is_unknown_type and content.startswith((b"RD", b"X\n", b"A\n", b"B\n"))):
            raise
        # A workspace is one stream, so one object that cannot be parsed hides the rest.
        raise GmmlateError(
            "The file holds an R object that cannot be read here, such as a raw vector or a compiled function, or "
            "many hundreds of objects. In R, save the data frame by itself: saveRDS(frame, 'frame.rds')."
        ) from None


def _object(kind: RObjectType, value: object, flags: int = 0) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, flags, 0), value, None, None)


def _sequence(state: RObject, kind: RObjectType) -> tuple[RObjectInfo, Any]:
    """rdata's own loses the end of a falling sequence."""
    length, start, step = state.value
    values = start + step * np.arange(int(length))
    return _object(kind, None).info, values.astype(np.int32) if kind is RObjectType.INT else values


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """What as.character() makes of numbers, only once they are asked for. rdata's own turns NA into text."""
    numbers, penalty = state.value[0].value, int(np.ravel(state.value[1].value)[0])
    is_whole, texts = numbers.dtype.kind == "i", {}
    for number in np.unique(np.ma.compressed(numbers)).tolist():
        fixed = np.format_float_positional(number, 15, fractional=False, trim="-")
        scientific = np.format_float_scientific(float(f"{number:.15g}"), trim="-", exp_digits=2)
        text = fixed if is_whole or len(fixed) <= len(scientific) + penalty else scientific
        texts[number] = _object(RObjectType.CHAR, text.replace("inf", "Inf").encode(), CharFlags.ASCII)
    absent = _object(RObjectType.CHAR, None)
    return _object(RObjectType.STR, None).info, [texts.get(number, absent) for number in numbers.tolist()]


class _Compact(dict[bytes, Any]):
    """How to expand each of R's compact vectors (ALTREP). One that a package defines counts as no vector."""

    def __missing__(self, name: bytes) -> Any:
        is_wrapper = name.startswith(b"wrap_")
        return self[b"wrap_real"] if is_wrapper else lambda _: (_object(RObjectType.NIL, None).info, None)


_COMPACT = _Compact(
    DEFAULT_ALTREP_MAP
    | {
        b"deferred_string": _numbers_as_text,
        b"compact_intseq": lambda state: _sequence(state, RObjectType.INT),
        b"compact_realseq": lambda state: _sequence(state, RObjectType.REAL),
    }
)
