"""Write files so that a failure leaves the earlier ones whole.

Each file is first written under a temporary name in its own folder, and then renamed. A rename is atomic, so a full
disk or an interruption leaves either the earlier file or the new one, and never a part of one.
"""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from gmmlate.errors import GmmlateError


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write the bytes to their paths, and make any folders that are missing.

    The new files replace the earlier ones only once all of them are whole. A path that is a symbolic link stays one,
    and its target is replaced. A path that cannot be replaced by a rename, such as a pipe, is written in place.
    """
    temporary_files: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not _must_be_written_in_place(path):
                temporary_files[path] = _target_of(path).with_name(f".partial-{uuid4().hex}")
                _write_temporary(temporary_files[path], content, replaces=path)

        # Writing in place cannot be undone, so it waits until the other files are whole.
        for path, content in contents.items():
            if path not in temporary_files:
                path.write_bytes(content)

        for path, temporary in temporary_files.items():
            temporary.replace(_target_of(path))
    except OSError as error:
        # In each of the loops, ``path`` is the file at which it failed.
        raise unwritable(path, error.strerror) from None
    finally:
        for temporary in temporary_files.values():
            with suppress(OSError):
                temporary.unlink()


def unwritable(path: Path, cause: str | None) -> GmmlateError:
    """Return the error for a path that cannot be written, with the ``cause`` in a few words."""
    return GmmlateError(f"Cannot write {path} ({cause}). Choose another place.")


def _target_of(path: Path) -> Path:
    """Return the path with all symbolic links followed."""
    return Path(os.path.realpath(path))


def _must_be_written_in_place(path: Path) -> bool:
    """Return whether the path is a device, a pipe, or an existing file in a folder that takes no new one."""
    if not path.exists():
        return False

    target = _target_of(path)
    # /dev/stdout and /dev/fd/1 lead to an ordinary file when the output is redirected, and that must not be replaced.
    is_stream = path.parent == Path("/dev") or path.parent.name == "fd"
    if is_stream or not target.is_file():
        return True
    return not os.access(target.parent, os.W_OK)


def _write_temporary(temporary: Path, content: bytes, replaces: Path) -> None:
    """Write a new file through to the disk, and give it the permissions of the file that it will replace, if any."""
    with temporary.open("xb") as file:
        file.write(content)
        file.flush()
        # A network disk may only now say that it is full.
        os.fsync(file.fileno())

    if replaces.exists():
        shutil.copymode(replaces, temporary)
