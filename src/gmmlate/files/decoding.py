"""Turn bytes into text."""

import codecs
import re

from gmmlate.errors import GmmlateError
from gmmlate.files.request import FileDoubts, Request, excerpt, option

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
# Bytes that Windows-1252 leaves undefined keep their Latin-1 meaning, so that different codes stay different.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0e-\x19]")


def to_utf8(content: bytes, request: Request) -> bytes:
    """A mark in the file outranks the user's encoding, which outranks a guess."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or (None if content.startswith(codecs.BOM_UTF8) else request.encoding)
    if encoding is None or codecs.lookup(encoding).name == "utf-16":
        encoding = marked or _unmarked_utf16(content) or encoding
    if encoding is not None:
        content = _decode(content, encoding).encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    start = content[:4096]
    if len(_CONTROL_CHARACTERS.findall(start)) > len(start) / 50:
        raise GmmlateError("The file is not text. Give it the extension of its real format, or export it as CSV.")
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            return _guess_code_page(content, error.start, request).encode()
    return content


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
    return content.decode("ascii", "surrogateescape").translate(_WESTERN)


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators have a zero byte in UTF-16, always on the same side."""
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) < len(content[:4096]) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise GmmlateError(
            f"Line {line} is not valid {encoding}. The file is cut off, or needs another encoding= (--encoding)."
        ) from None


def _guess_code_page(content: bytes, first_bad: int, request: Request) -> str:
    as_utf8 = content.decode("utf-8", "surrogateescape")
    stray_bytes = len(re.findall("[\udc80-\udcff]", as_utf8))
    encoding = _other_alphabet(content)
    # Whole cells in UTF-8 show that the stray bytes lie in others. In other alphabets a few are so by chance.
    cells = [cell for cell in re.split("[,;\t|\r\n]", as_utf8[:1_000_000]) if not cell.isascii()]
    sound_cells = sum(not re.search("[\udc80-\udcff]", cell) for cell in cells)
    if len(re.findall("[\x80-\ud7ff]", as_utf8)) >= stray_bytes or sound_cells > (len(cells) / 4 if encoding else 0):
        text, reading = as_utf8.translate(_WESTERN), "its stray bytes were read as cp1252"
        fix = "correct the text and save the file as UTF-8"
    else:
        text, reading = content.decode(encoding) if encoding else western(content), "it was read as "
        reading += encoding or "cp1252"
        fix = f"name the code page: pass, for example, {option('encoding', 'cp1250')}"
    line = len(content[: first_bad + 1].splitlines())
    written = re.split("\r\n|\r|\n", text, maxsplit=line)[line - 1]
    value = next((cell for cell in re.split("[,;\t|]", written) if not cell.isascii()), written)
    request.warnings.add(
        "encoding", f"The file is not UTF-8, so {reading}: line {line} has {excerpt(value)}. If that is wrong, {fix}."
    )
    return text


def _other_alphabet(content: bytes) -> str | None:
    """Accents stand alone among ASCII letters. Only runs of high bytes give a detector enough to go on."""
    runs = re.findall(rb"[\x80-\xff]+", content[:1_000_000])
    if sum(len(run) for run in runs if len(run) > 2) <= sum(map(len, runs)) / 2:
        return None
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff ]*", content[:1_000_000])
    for match in from_bytes(b" ".join(words[:2000]), cp_isolation=_OTHER_ALPHABETS):
        if "\ufffd" not in content.decode(match.encoding, "replace"):
            return str(match.encoding)
    return None
