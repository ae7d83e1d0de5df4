"""A text file as blocks of whole lines in UTF-8, so that it is never in memory at once."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import charset_normalizer

from gmmlate.errors import GmmlateError
from gmmlate.files.packing import decompressed
from gmmlate.files.request import Request, option

BLOCK_BYTES = 1 << 22
FIRST_BLOCK_BYTES = 1 << 16
SAMPLE_BYTES = 1 << 20
# Among all code pages the detector takes a euro sign or an accent for Cyrillic. Latin-1 stands for all others.
CANDIDATES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NO_TABLE = (b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")
# DOS ends a file with Ctrl-Z.
_END_OF_FILE = "\x1a"


class Text:
    """Each loop over it reads the file again."""

    def __init__(self, request: Request) -> None:
        self._path = request.path
        self._encoding = request.encoding or _detected_encoding(request)
        with self._opened() as text:
            start = text.read(4096).removeprefix("\ufeff").encode()
        if len(_CONTROL_CHARACTERS.findall(start)) > len(start) / 50:
            raise GmmlateError("The file is not text. Give it the extension of its real format, or export it as CSV.")
        if start.lstrip().lower().startswith(_NO_TABLE):
            raise GmmlateError(
                "The file is a web page or a pointer to the data, not a table. Download the data itself."
            )

    @contextmanager
    def _opened(self) -> Iterator[io.TextIOWrapper]:
        """A byte that does not fit the encoding becomes an escape, so different codes stay different."""
        with decompressed(self._path) as file, io.TextIOWrapper(file, self._encoding, "backslashreplace") as text:
            yield text

    def __iter__(self) -> Iterator[bytes]:
        with self._opened() as text:
            # Many loops want only the top of the file, so the first block is small.
            block = text.read(min(FIRST_BLOCK_BYTES, BLOCK_BYTES)).removeprefix("\ufeff") + text.readline()
            while True:
                yield block.removesuffix(_END_OF_FILE).encode()
                block = text.read(BLOCK_BYTES) + text.readline()
                if not block:
                    return


def _detected_encoding(request: Request) -> str:
    with decompressed(request.path) as file:
        sample = file.read(SAMPLE_BYTES)
        # The sample must not end inside a character.
        while (len(sample) % 4 or not sample[-1:].isascii()) and file.peek(1):
            sample += file.read(1)
    # A table of numbers looks like noise to the detector, so no candidate is ruled out for that.
    matches = charset_normalizer.from_bytes(sample, cp_isolation=CANDIDATES, threshold=math.inf)
    names = [match.encoding for match in matches]
    if names[0].startswith("utf"):
        return names[0]
    if "utf_8" in names:
        return "utf_8"
    fix = f"If its letters look wrong, pass its code page, as in {option('encoding', 'cp1250')}."
    request.warnings.add("encoding", f"The file is not UTF-8, and was read as cp1252. {fix}")
    return "cp1252"
