"""Parse an R file with rdata, and teach it what it lacks.

A workspace is one stream, so a model or a function that cannot be parsed would cost the data frame beside it. The
layout of each type is in "R Internals", section 1.8.
"""

import importlib
import re
import warnings
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType, parse_data

_TYPE, _HAS_ATTRIBUTES, _HAS_TAG = 0xFF, 1 << 9, 1 << 10
_PAIRLIST, _WEAK_REFERENCE, _RAW, _DEFINED_IN_BYTECODE = 2, 23, 24, 244
# Types that hold no data, each with one that rdata knows and that is laid out alike: the unbound value and the base
# namespace; persistent names and packages; and a pairlist with attributes in byte code.
_ALIKE = {252: 253, 250: 253, 247: 249, 248: 249, 239: 240}
_PARSERS = {b"X": ("_xdr", "ParserXDR"), b"A": ("_ascii", "ParserASCII"), b"B": ("_binary", "ParserBinary")}


def parse(content: bytes) -> RData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata remarks on extensions, which play no part here
        try:
            return parse_data(content, altrep_constructor_dict=_COMPACT)
        except (NotImplementedError, ValueError, RecursionError):
            if not (header := re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)):
                raise
        module, name = _PARSERS[header[1]]
        parser = type(name, (_MoreTypes, getattr(importlib.import_module(f"rdata.parser.{module}"), name)), {})
        options = {"expand_altrep": True, "altrep_constructor_dict": _COMPACT}
        parsed: RData = parser(memoryview(content)[header.end() :], **options).parse_all()
        return parsed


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


class _MoreTypes:
    """Mixed into a parser of rdata's. It reads each object's flags, and puts back those that rdata knows."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._parser: Any = super()
        self._put_back: deque[int] = deque()

    def parse_int(self) -> int:
        return self._put_back.popleft() if self._put_back else int(self._parser.parse_int())

    def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: int | None = None) -> RObject:
        references = [] if references is None else references
        if info_int == _DEFINED_IN_BYTECODE:
            place, kind = self.parse_int(), self.parse_int()
            self._put_back += [place, _ALIKE.get(kind, kind)]
        elif info_int not in (2, 6, 21, 239, 240, 243):  # In byte code, only these come without flags of their own.
            flags, info_int = self.parse_int(), None
            if flags & _TYPE == _PAIRLIST:
                return self._pairlist(flags, references)
            if flags & _TYPE in (_RAW, _WEAK_REFERENCE):
                return self._skipped(flags, references)
            self._put_back.append(_ALIKE.get(flags, flags))
        # Byte code within an object counts its own repeats.
        parsed: RObject = self._parser.parse_R_object(
            references, info_int and repeats, _ALIKE.get(info_int or 0, info_int)
        )
        return parsed

    def _pairlist(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a workspace can hold more objects than Python nests calls."""
        cells = []
        while flags & _TYPE == _PAIRLIST:
            parts = (flags & _HAS_ATTRIBUTES, flags & _HAS_TAG, True)
            cells.append([self.parse_R_object(references) if is_there else None for is_there in parts])
            flags = self.parse_int()
        self._put_back.append(flags)
        rest = self.parse_R_object(references)
        for attributes, tag, value in reversed(cells):
            rest = replace(_object(RObjectType.LIST, (value, rest)), attributes=attributes, tag=tag)
        return rest

    def _skipped(self, flags: int, references: list[RObject]) -> RObject:
        skipped = _object(RObjectType(flags & _TYPE), None)
        if flags & _TYPE == _WEAK_REFERENCE:
            references.append(skipped)
        elif hasattr(self._parser, "_readline"):  # As text, each byte has a line.
            for _ in range(self.parse_int()):
                self._parser._readline()
        else:
            self._parser.parse_string(self.parse_int())
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return skipped
