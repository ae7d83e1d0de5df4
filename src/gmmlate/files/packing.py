"""Open compressed files and zip archives.

The readers of text and R files decompress as they read. The other readers need a plain file, so a compressed one is
first unpacked into a temporary folder, in ``TMPDIR``. So is any file in a zip.

A ``request`` holds the arguments of ``read``, among them the file's ``path`` and the ``table`` that the user named, if
any. Unpacking gives a new request whose path is that of the copy.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, gettempdir
from typing import Any
from zipfile import ZipFile

import pyarrow as pa

from gmmlate.errors import GmmlateError
from gmmlate.files.formats import SIGNATURE_BYTES, format_by_extension
from gmmlate.files.request import Request

# A decompressor takes an open compressed file, and returns a file object of its content.
Decompressor = Callable[[Any], Any]

# Each key is a regular expression for a file's first bytes. The extension is no guide, since R compresses its files
# without saying so in their names.
_DECOMPRESSORS: dict[bytes, Decompressor] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\(\xb5/\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}

# These entries of a zip are hidden files, the resource forks that macOS adds, and folders.
_IGNORED_ZIP_ENTRY = re.compile(r"(^|/)(\.|__MACOSX/|$)")


@contextmanager
def open_decompressed(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file for reading bytes, through as many layers of compression as it has."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        while True:
            decompress = _find_decompressor(file.peek(SIGNATURE_BYTES))
            if decompress is None:
                break
            file = stack.enter_context(io.BufferedReader(decompress(file)))
        yield file


@contextmanager
def unpacked(request: Request) -> Iterator[Request]:
    """Yield a request whose path the format's reader can open. Any temporary copy is deleted afterwards."""
    with ExitStack() as cleanup:
        if request.path.suffix.lower() == ".zip":
            request = _extract_from_zip(request, cleanup)
        yield _decompress_if_needed(request, cleanup)


def _extract_from_zip(request: Request, cleanup: ExitStack) -> Request:
    """Return the request for a temporary copy of the zip's data file."""
    with ZipFile(request.path) as archive:
        member = _choose_member(archive, request)
        with archive.open(member) as content:
            copy = _copy_to_temporary_file(content, PurePosixPath(member).name, cleanup)
    # If ``table`` named the file in the zip, it does not also name a table in that file.
    table = None if request.table == member else request.table
    return replace(request, path=copy, table=table)


def _decompress_if_needed(request: Request, cleanup: ExitStack) -> Request:
    """Return the request for a decompressed copy if its reader needs one, and otherwise the request itself."""
    with request.path.open("rb") as file:
        decompress = _find_decompressor(file.read(SIGNATURE_BYTES))
    file_format = format_by_extension(request.path.name)
    if decompress is None or file_format is None or file_format.reader_decompresses:
        return request
    with request.path.open("rb") as file:
        copy = _copy_to_temporary_file(decompress(file), request.path.name, cleanup)
    return replace(request, path=copy)


def _find_decompressor(first_bytes: bytes) -> Decompressor | None:
    """Return the decompressor for a file that starts with these bytes, or None if it is not compressed."""
    for signature, decompressor in _DECOMPRESSORS.items():
        if re.match(signature, first_bytes):
            return decompressor
    return None


def _choose_member(archive: ZipFile, request: Request) -> str:
    """Return the name of the file in a zip that the user asked for, or else of its only data file."""
    names = [name for name in archive.namelist() if not _IGNORED_ZIP_ENTRY.search(name)]
    # A file is readable if its extension names a known format.
    readable = [name for name in names if format_by_extension(name)]
    if request.table in readable:
        return str(request.table)

    # Beside another data file, a .txt is taken for its read-me.
    without_txt = [name for name in readable if not name.lower().endswith(".txt")]
    data_files = without_txt or readable
    if len(data_files) == 1:
        # If ``table`` was given, it may still name a sheet or a data frame in this file.
        return data_files[0]
    # There are several data files or none, so ``choose_table`` raises an error that lists the contents.
    contents = [f"'{name}'" for name in names]
    return request.choose_table(data_files, contents, advice_if_none="Pack a data file with its extension.")


def _copy_to_temporary_file(source: Any, name: str, cleanup: ExitStack) -> Path:
    """Copy an open file into a temporary folder that lasts until ``cleanup`` closes, and return the copy's path."""
    try:
        folder = cleanup.enter_context(TemporaryDirectory(prefix="gmmlate-"))
        path = Path(folder, name)
        with path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except OSError as error:
        if error.errno is None:
            # An error without a number comes from the decompressor, so the fault is the file's and not the disk's.
            raise
        raise GmmlateError(
            f"The file cannot be unpacked in {gettempdir()} ({error.strerror}). Set TMPDIR to a folder with room."
        ) from None
    return path
