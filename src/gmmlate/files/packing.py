"""Compressed files and zip archives."""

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
from gmmlate.files.formats import by_name
from gmmlate.files.request import Request

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\(\xb5/\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}


@contextmanager
def decompressed(path: Path) -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        while opener := _decompressor(file.peek(16)):
            file = stack.enter_context(io.BufferedReader(opener(file)))
        yield file


@contextmanager
def unpacked(request: Request) -> Iterator[Request]:
    """The request for a temporary copy, where the reader needs a plain file."""
    with ExitStack() as stack:
        if request.path.suffix.lower() == ".zip":
            with ZipFile(request.path) as archive:
                member = _member(archive, request)
                with archive.open(member) as packed:
                    path = _copy(packed, PurePosixPath(member).name, stack)
            request = replace(request, path=path, table=None if request.table == member else request.table)
        with request.path.open("rb") as file:
            opener, named = _decompressor(file.read(16)), by_name(request.path.name)
        if opener and named and not named.decompresses:
            with request.path.open("rb") as file:
                request = replace(request, path=_copy(opener(file), request.path.name, stack))
        yield request


def _decompressor(start: bytes) -> Callable[[Any], Any] | None:
    return next((opener for signature, opener in _DECOMPRESSORS.items() if re.match(signature, start)), None)


def _member(archive: ZipFile, request: Request) -> str:
    """With one data file, ``table`` is left for a sheet or a data frame in it."""
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX/|$)", name)]
    known = [name for name in names if by_name(name)]
    if request.table in known:
        return str(request.table)
    # Beside a data file, a .txt is its read-me.
    tables = [name for name in known if not name.lower().endswith(".txt")] or known
    if len(tables) == 1:
        return tables[0]
    return request.choose_table(tables, [f"'{name}'" for name in names], "Pack a data file with its extension.")


def _copy(source: Any, name: str, stack: ExitStack) -> Path:
    try:
        path = Path(stack.enter_context(TemporaryDirectory(prefix="gmmlate-")), name)
        with path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except OSError as error:
        if error.errno is None:  # The decompressor's complaint, and not the disk's.
            raise
        raise GmmlateError(
            f"The file cannot be unpacked in {gettempdir()} ({error.strerror}). Set TMPDIR to a folder with room."
        ) from None
    return path
