"""Write files so that a failure leaves the earlier ones whole."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from gmmlate.errors import GmmlateError


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Each file is written beside its place, and only when all are whole do they replace the earlier ones."""
    staged = dict[Path, Path]()
    try:
        for path, content in contents.items():
            if partial := _beside(path):
                staged[path] = partial
                _write_whole(partial, content, like=path)
        for path in (path for path in contents if path not in staged):
            path.write_bytes(contents[path])
        for path, partial in staged.items():
            partial.replace(os.path.realpath(path))
    except OSError as error:
        raise unwritable(path, error.strerror) from None
    finally:
        for partial in staged.values():
            with suppress(OSError):
                partial.unlink()


def _beside(path: Path) -> Path | None:
    """None for what can only be written in place: a device, a pipe, or a file in a folder that takes no new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    real = Path(os.path.realpath(path))
    is_stream = path.parent == Path("/dev") or path.parent.name == "fd"
    if path.exists() and (is_stream or not real.is_file() or not os.access(real.parent, os.W_OK)):
        return None
    return real.with_name(f".partial-{uuid4().hex}")


def _write_whole(partial: Path, content: bytes, like: Path) -> None:
    with partial.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # A network disk may only now say that it is full.
    if like.exists():
        shutil.copymode(like, partial)


def unwritable(path: Path, cause: str | None) -> GmmlateError:
    return GmmlateError(f"Cannot write {path} ({cause}). Choose another place.")
