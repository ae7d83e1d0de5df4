"""Turn bytes into text."""

import codecs
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from gmmlate.errors import GmmlateError
from gmmlate.files.request import FileDoubts, excerpt, option

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that Windows-1252 leaves undefined keep their Latin-1 meaning, so that different codes stay different.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


@dataclass(frozen=True)
class Encoding:
    name: str
    codec: str


def stated_encoding(start: bytes, given: str | None) -> Encoding | None:
    """A mark in the file outranks the user's encoding, which outranks a guess."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return Encoding(marked, marked)
    name = None if start.startswith(codecs.BOM_UTF8) else given
    if name is None or codecs.lookup(name).name == "utf-16":
        name = _unmarked_utf16(start) or name
    if name is None:
        return None
    codec = codecs.lookup(name).name
    # Without a mark, Python decodes these piece by piece only if it is told the byte order.
    return Encoding(name, f"{codec}-{sys.byteorder[0]}e" if codec in _MARKS.values() else codec)


def transcoded(chunks: Iterator[bytes], encoding: Encoding) -> Iterator[bytes]:
    """The same text in UTF-8."""
    decoder, line = codecs.getincrementaldecoder(encoding.codec)(), 1
    for chunk in chain(chunks, [b""]):
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            for _ in chunks:  # A damaged archive, which shows at its end, would be the true cause.
                pass
            decoder.setstate(state)
            line += decoder.decode(chunk[: error.start - len(error.object)]).count("\n")
            raise GmmlateError(
                f"Line {line} is not valid {encoding.name}. "
                "The file is cut off, or needs another encoding= (--encoding)."
            ) from None
        line += text.count("\n")
        yield text.encode()


def decode(content: bytes, encoding: str, warnings: FileDoubts) -> str:
    """One text from a binary file. It never fails, because its column may not even be used."""
    try:
        return content.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        text = western(content)
        fix = f"If that is wrong, pass, for example, {option('encoding', 'cp1250')}."
        warnings.add("encoding", f"Text such as {excerpt(text)} was read as cp1252. {fix}")
        return text


def western(content: bytes) -> str:
    """Read as Windows-1252, which never fails."""
    return codecs.charmap_decode(content, "strict", _WESTERN)[0]


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators have a zero byte in UTF-16, always on the same side."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
