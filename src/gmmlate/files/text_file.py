"""Decode a text file, and give it out in blocks of whole lines, so that it is never in memory at once."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer

from gmmlate.errors import GmmlateError
from gmmlate.files.messages import option_text
from gmmlate.files.packing import open_decompressed
from gmmlate.files.request import Request

# A block has this many characters, about 4 MB, and then the rest of its last line.
BLOCK_CHARACTERS = 1 << 22

# The first block is small, since the search for the separator reads the top of the file several times.
FIRST_BLOCK_CHARACTERS = 1 << 16

# The encoding is detected from the first megabyte.
ENCODING_SAMPLE_BYTES = 1 << 20

# Given all code pages, the detector takes a euro sign or an accent for Cyrillic, so it is given only these. Latin-1 can
# decode any bytes, and so makes sure that a file in any other code page still gets a match.
_CANDIDATE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

# This many characters at the start show whether the file is a table at all.
_CHARACTERS_INSPECTED = 4096

# A file is binary if more than one byte in this many is a control character.
_BYTES_PER_CONTROL_CHARACTER = 50
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x19]")

# A failed download leaves a web page or a Git LFS pointer under the data's name.
_STARTS_OF_FAILED_DOWNLOADS = (b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")

_BYTE_ORDER_MARK = "\ufeff"

# DOS ends a file with Ctrl-Z.
_DOS_END_OF_FILE = "\x1a"


class TextFile:
    """A text file, which may be compressed, as an iterable of blocks of whole lines.

    Each block is in UTF-8 with line feeds, whatever the file's encoding and line ends. Each loop reads the file anew.
    The ``request`` gives the file's path and any encoding that the user stated, and takes a warning if that is guessed.
    """

    def __init__(self, request: Request) -> None:
        self._path = request.path
        self._encoding = request.encoding or _detect_encoding(request)
        with self._open() as file:
            start = file.read(_CHARACTERS_INSPECTED).removeprefix(_BYTE_ORDER_MARK)
        _require_text_table(start.encode())

    def __iter__(self) -> Iterator[bytes]:
        with self._open() as file:
            # Tests shrink ``BLOCK_CHARACTERS``, and the first block must then shrink too.
            first_size = min(FIRST_BLOCK_CHARACTERS, BLOCK_CHARACTERS)
            block = file.read(first_size).removeprefix(_BYTE_ORDER_MARK) + file.readline()
            while True:
                yield block.removesuffix(_DOS_END_OF_FILE).encode()
                block = file.read(BLOCK_CHARACTERS) + file.readline()
                if not block:
                    return

    @contextmanager
    def _open(self) -> Iterator[io.TextIOWrapper]:
        """Open the file as text. An undecodable byte becomes an escape, so that different codes stay different."""
        with (
            open_decompressed(self._path) as binary_file,
            io.TextIOWrapper(binary_file, self._encoding, errors="backslashreplace") as file,
        ):
            yield file


def _require_text_table(start: bytes) -> None:
    """Refuse a file whose start shows that it is binary, a web page, or a pointer to the data."""
    control_count = len(_CONTROL_CHARACTER.findall(start))
    if control_count > len(start) / _BYTES_PER_CONTROL_CHARACTER:
        raise GmmlateError("The file is not text. Give it the extension of its real format, or export it as CSV.")
    if start.lstrip().lower().startswith(_STARTS_OF_FAILED_DOWNLOADS):
        raise GmmlateError("The file is a web page or a pointer to the data, not a table. Download the data itself.")


def _detect_encoding(request: Request) -> str:
    """Return the file's Unicode encoding, or else Windows-1252 with a warning.

    If the file is in another code page, Windows-1252 garbles some of its letters, but no number.
    """
    sample = _encoding_sample(request.path)
    # A table of numbers looks like noise to the detector, so the threshold on noise is lifted.
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CANDIDATE_ENCODINGS, threshold=math.inf)
    encodings_best_first = [match.encoding for match in matches]
    if encodings_best_first[0].startswith("utf"):
        return encodings_best_first[0]
    # Text in a code page is seldom valid UTF-8 by chance, so UTF-8 wins wherever it fits.
    if "utf_8" in encodings_best_first:
        return "utf_8"

    example = option_text("encoding", "cp1250")
    request.warnings.add(
        "encoding",
        "The file is not UTF-8, and was read as cp1252. "
        f"If its letters look wrong, pass its code page, as in {example}.",
    )
    return "cp1252"


def _encoding_sample(path: Path) -> bytes:
    """Return the file's first bytes, extended so that they do not end inside a character."""
    with open_decompressed(path) as file:
        sample = file.read(ENCODING_SAMPLE_BYTES)
        while _may_end_inside_character(sample) and file.peek(1):
            sample += file.read(1)
    return sample


def _may_end_inside_character(sample: bytes) -> bool:
    """Return whether the bytes may stop inside a character, which would make the detector reject the true encoding.

    A length that divides by four ends a unit of UTF-16 and of UTF-32, and an ASCII byte ends a character of UTF-8.
    """
    return len(sample) % 4 != 0 or not sample[-1:].isascii()
