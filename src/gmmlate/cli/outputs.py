"""The files that ``gmmlate fit`` writes. Paths are checked before the work, and all are made before any is saved."""

import io
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from gmmlate.errors import GmmlateError
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.model import Fit
from gmmlate.report import spreadsheet
from gmmlate.results import Target

FIGURE_EXTENSIONS = (".pdf", ".png", ".svg")


class Outputs:
    def __init__(self, source: str, latex: str | None, csv: str | None, plots: Sequence[Sequence[str]]) -> None:
        self._latex = None if latex is None else _path(latex)
        self._tables = {} if csv is None else {name: _path(csv) / f"{name}.csv" for name in spreadsheet.TABLES}
        self._figures = [(kind, _path(path)) for kind, path in plots]
        for _, path in self._figures:
            if path.suffix.lower() not in FIGURE_EXTENSIONS:
                raise GmmlateError(f"Cannot draw to {path}: end its name with one of {', '.join(FIGURE_EXTENSIONS)}.")
        paths = [*filter(None, [self._latex]), *self._tables.values(), *(path for _, path in self._figures)]
        for place, path in enumerate(paths):
            if source and _is_same(path, _path(source)):
                raise GmmlateError(f"Writing {path} would overwrite the data. Choose another name or folder.")
            if any(_is_same(path, earlier) for earlier in paths[:place]):
                raise GmmlateError(f"Two outputs would both be written to {path}. Give each its own name.")
            if obstacle := _obstacle(path):
                raise _unwritable(path, obstacle)

    def write(self, fit: Fit, names: list[str], target: Target | None, traits: list[str]) -> None:
        """Each file is written beside its place, and only when all are whole do they replace the earlier ones."""
        contents, staged = dict(self._contents(fit, names, target, traits)), dict[Path, Path]()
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
            raise _unwritable(path, error.strerror) from None
        finally:
            for partial in staged.values():
                with suppress(OSError):
                    partial.unlink()

    def _contents(
        self, fit: Fit, names: list[str], target: Target | None, traits: list[str]
    ) -> Iterator[tuple[Path, bytes]]:
        targets = [] if target is None else [target]
        if self._latex:
            yield self._latex, fit.to_latex(targets=targets, estimators=names).encode()
        if self._tables:
            tables = spreadsheet.tables(fit, fit.tidy(names), target)
            yield from zip(self._tables.values(), map(spreadsheet.to_csv, tables), strict=True)
        for kind, path in self._figures:
            from gmmlate.report import style

            image = io.BytesIO()
            shown = [name for name in names if kind != "compliers" or ESTIMATORS[name].averages_compliers] or None
            style.render(fit.plot(kind, targets=targets, estimators=shown, traits=traits), image, path.suffix)
            yield path, image.getvalue()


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


def _path(text: str) -> Path:
    if not text:
        raise GmmlateError("An output's path is empty. Give it a name; '.' is the current folder.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _obstacle(path: Path) -> str | None:
    """Why the path cannot be written, as far as that shows without writing."""
    try:
        existing = next(one for one in (path, *path.absolute().parents) if one.exists())
    except OSError as error:
        return error.strerror
    if existing == path and path.is_dir():
        return "it is a folder"
    if existing != path and not existing.is_dir():
        return f"{existing} is not a folder"
    return None if os.access(existing, os.W_OK) else "permission denied"


def _unwritable(path: Path, cause: str | None) -> GmmlateError:
    return GmmlateError(f"Cannot write {path} ({cause}). Choose another place.")
