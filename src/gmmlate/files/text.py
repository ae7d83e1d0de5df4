"""A text file as blocks of whole lines in UTF-8, so that it is never in memory at once."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from gmmlate.errors import GmmlateError
from gmmlate.files import code_pages
from gmmlate.files.decoding import stated_encoding, transcoded
from gmmlate.files.packing import decompressed
from gmmlate.files.request import Request

Result = TypeVar("Result")
BLOCK_BYTES = 1 << 22
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NO_TABLE = (b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")
_AT_THE_END = b"\n\x1a"  # DOS ends a file with Ctrl-Z


class Text:
    """Each loop over it reads the file again."""

    def __init__(self, request: Request) -> None:
        self._request = request
        with decompressed(request.path) as file:
            self._encoding = stated_encoding(file.read(4096), request.encoding)
        self._to_utf8: Callable[[bytes], bytes] = bytes if self._encoding else _valid_utf8
        self._is_sound = False

    def __iter__(self) -> Iterator[bytes]:
        yield from map(self._to_utf8, self._blocks())
        self._is_sound = True

    def parsed(self, parse: Callable[["Text"], Result]) -> Result:
        """Most files are UTF-8, so the parse begins at once, and begins again if this one is not."""
        self._require_text()
        try:
            return self._attempt(parse)
        except UnicodeDecodeError:
            self._request.warnings.clear()
        start = _start(self._chunks(), code_pages.BYTES_SAMPLED)
        self._to_utf8 = code_pages.guess(start, self._blocks, self._request.warnings)
        return self._attempt(parse)

    def _require_text(self) -> None:
        start = _start(self._chunks(), 4096)
        if len(_CONTROL_CHARACTERS.findall(start)) > len(start) / 50:
            _exhaust(self._chunks())  # Damage, or a wrong encoding, would be the true cause.
            raise GmmlateError("The file is not text. Give it the extension of its real format, or export it as CSV.")

    def _attempt(self, parse: Callable[["Text"], Result]) -> Result:
        try:
            if _start(self, 200).lstrip().lower().startswith(_NO_TABLE):
                raise GmmlateError(
                    "The file is a web page or a pointer to the data, not a table. Download the data itself."
                )
            return parse(self)
        except GmmlateError:
            if not self._is_sound:  # Damage or another encoding, found further on, would be the true cause.
                _exhaust(self)
            raise

    def _blocks(self) -> Iterator[bytes]:
        blocks = _whole_lines(_with_line_feeds(self._chunks()))
        yield next(blocks).removeprefix(codecs.BOM_UTF8)
        yield from blocks

    def _chunks(self) -> Iterator[bytes]:
        return transcoded(self._stored(), self._encoding) if self._encoding else self._stored()

    def _stored(self) -> Iterator[bytes]:
        size = 1 << 15  # Many loops want only the top of the file.
        with decompressed(self._request.path) as file:
            while chunk := file.read(size := min(2 * size, BLOCK_BYTES)):
                yield chunk


def _valid_utf8(block: bytes) -> bytes:
    if not block.isascii():
        block.decode()
    return block


def _start(chunks: Iterable[bytes], size: int) -> bytes:
    start = bytearray()
    for chunk in chunks:
        start += chunk
        if len(start) >= size + len(codecs.BOM_UTF8):
            break
    return bytes(start.removeprefix(codecs.BOM_UTF8)[:size])


def _exhaust(chunks: Iterable[bytes]) -> None:
    for _ in chunks:
        pass


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    is_after_return = False
    for chunk in filter(None, chunks):
        rest = chunk.removeprefix(b"\n") if is_after_return else chunk
        is_after_return = chunk.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A line waits for the text after it, because the empty lines at the file's end are dropped."""
    waiting: list[bytes] = []
    for chunk in chunks:
        if cut := chunk.rfind(b"\n", 0, len(chunk.rstrip(_AT_THE_END))) + 1:
            yield b"".join([*waiting, memoryview(chunk)[:cut]])
            waiting.clear()
        waiting.append(chunk[cut:])
    yield b"".join(waiting).rstrip(_AT_THE_END)
