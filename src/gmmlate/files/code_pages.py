"""Guess the code page of a text file that is not UTF-8."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from gmmlate.files.decoding import western
from gmmlate.files.request import FileDoubts, excerpt, option

Blocks = Callable[[], Iterable[bytes]]
_SAMPLED = 1_000_000
BYTES_SAMPLED = 4 * _SAMPLED  # A character takes up to four.
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_STRAY = re.compile("[\udc80-\udcff]+")
_ASCII = bytes(range(128))
# In valid UTF-8, only these bytes begin a character from U+0080 to U+D7FF.
_SOUND = re.compile(rb"[\xc2-\xed]")


def guess(start: bytes, blocks: Blocks, warnings: FileDoubts) -> Callable[[bytes], bytes]:
    """What turns whole lines of the file into UTF-8. The user is told."""
    stray_bytes, sound_characters, line, written = _survey(blocks())
    encoding = _other_alphabet(start[:_SAMPLED], blocks)
    # Whole cells in UTF-8 show that the stray bytes lie in others. In other alphabets a few are so by chance.
    as_utf8 = start.decode("utf-8", "surrogateescape")[:_SAMPLED]
    cells = [cell for cell in re.split("[,;\t|\r\n]", as_utf8) if not cell.isascii()]
    sound_cells = sum(not _STRAY.search(cell) for cell in cells)
    to_text: Callable[[bytes], str]
    if sound_characters >= stray_bytes or sound_cells > (len(cells) / 4 if encoding else 0):
        to_text, reading = _with_western_strays, "its stray bytes were read as cp1252"
        fix = "correct the text and save the file as UTF-8"
    else:
        to_text = partial(bytes.decode, encoding=encoding) if encoding else western
        reading = f"it was read as {encoding or 'cp1252'}"
        fix = f"name the code page: pass, for example, {option('encoding', 'cp1250')}"
    text = to_text(written)
    value = next((cell for cell in re.split("[,;\t|]", text) if not cell.isascii()), text)
    warnings.add(
        "encoding", f"The file is not UTF-8, so {reading}: line {line} has {excerpt(value)}. If that is wrong, {fix}."
    )
    return lambda block: block if block.isascii() else to_text(block).encode()


def _survey(blocks: Iterable[bytes]) -> tuple[int, int, int, bytes]:
    """How many bytes are not UTF-8, how many letters beyond ASCII are, and the first faulty line with its number."""
    stray_bytes, sound_characters, line, written = 0, 0, 1, b""
    for block in blocks:
        if not block.isascii():
            valid = block.decode("utf-8", "ignore").encode()
            stray_bytes += len(block) - len(valid)
            sound_characters += len(_SOUND.findall(valid.translate(None, _ASCII)))
        if written:
            continue
        try:
            block.decode()
            line += block.count(b"\n")
        except UnicodeDecodeError as error:
            above = block.count(b"\n", 0, error.start)
            line, written = line + above, block.split(b"\n")[above]
    return stray_bytes, sound_characters, line, written


def _with_western_strays(block: bytes) -> str:
    as_utf8 = block.decode("utf-8", "surrogateescape")
    return _STRAY.sub(lambda run: western(run[0].encode("utf-8", "surrogateescape")), as_utf8)


def _other_alphabet(start: bytes, blocks: Blocks) -> str | None:
    """Accents stand alone among ASCII letters. Only runs of high bytes give a detector enough to go on."""
    runs = re.findall(rb"[\x80-\xff]+", start)
    if sum(len(run) for run in runs if len(run) > 2) <= sum(map(len, runs)) / 2:
        return None
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff ]*", start)
    for match in from_bytes(b" ".join(words[:2000]), cp_isolation=_OTHER_ALPHABETS):
        if not any("\ufffd" in block.decode(match.encoding, "replace") for block in blocks()):
            return str(match.encoding)
    return None
