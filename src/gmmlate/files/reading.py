"""The one entry point for every format."""

import errno
import importlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from gmmlate.column_names import matching
from gmmlate.errors import GmmlateError, OutOfMemory, WarningText, issue, listing, nearest, require_choice
from gmmlate.files.formats import identify
from gmmlate.files.names import tidy
from gmmlate.files.packing import unpacked
from gmmlate.files.request import Request, excerpt, option

# How libraries in C say that memory ran out. A thread or a shared library fails for the same reason.
_NO_MEMORY = re.compile(
    r"(?i)out of memory|(unable to|cannot|failed to) allocate|bad_alloc|[me]alloc of size|failed to map segment"
    r"|(launch|start) (worker|new) thread"
)
_WRONG_ENCODING = re.compile("encoding|character set|UTF8")


def read(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Sequence[str] | Callable[[list[str]], Sequence[str]] | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, Stata, SPSS, SAS, R or Parquet file.

    Where the file can be read in two ways, a :class:`GmmlateWarning` says which was taken. :doc:`/files` gives the
    rules for each format.

    Args:
        path: A local file, which may be compressed or zipped.
        table: The sheet of a workbook, the data frame of an R file or the file in a zip, where it holds several.
        encoding: The encoding of the file's text, such as ``"cp1250"``.
        decimal: ``"."`` or ``","``, the decimal mark of numbers in a text file, or stored as text in a workbook.
        columns: The names of the columns to read, or a function that picks them from the list of the file's names and
            may be called more than once. The default is all.
        labels: If true, value labels are settled. A code for no answer, such as −9 "Refused", becomes missing, and a
            column whose values are all labelled becomes a categorical of its labels. If false, the stored codes stay,
            and ``attrs["value_labels"]`` lists their labels.


    Returns:
        A pandas data frame. A column that is not all numbers comes back as text. Its ``attrs`` hold the file's
        ``"variable_labels"``, and ``"notes"`` on what was done to a column. No number depends on those.

    Raises:
        GmmlateError: If the file cannot be read.

    Example:
        >>> data.to_csv("trial.csv", index=False, sep=";", decimal=",")
        >>> gmmlate.read("trial.csv").head(2).round(2)
              y  d  z1  z2  site  age
        0  0.09  1   1   1     0   20
        1  1.08  0   1   0     1   21
    """
    choose = None if columns is None else partial(_named, columns if callable(columns) else _listed(columns))
    frame, warnings = read_chosen(path, table, encoding, decimal, choose, labels=labels)
    issue(warnings)
    return frame


def read_chosen(
    path: str | os.PathLike[str],
    table: str | None,
    encoding: str | None,
    decimal: str | None,
    choose: Callable[[list[str]], list[str]] | None,
    *,
    labels: bool = True,
) -> tuple[pd.DataFrame, list[WarningText]]:
    """``choose`` picks the columns to read from all that the file has."""
    if not isinstance(path, str | os.PathLike):
        raise GmmlateError(f"path must be the path of a file, not a {type(path).__name__}.")
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        _require_encoding(encoding)
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (never raises)
    request = Request(file, table, encoding, decimal, labels, choose)
    try:
        _require_file(file)
        frame = _load(request)
    except OSError as error:
        raise GmmlateError(
            f"{path}: The file cannot be opened ({error.strerror}). Check its path and access."
        ) from None
    except GmmlateError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    for key in ("variable_labels", "value_labels", "notes"):
        by_column = {name: entry for name, entry in getattr(request, key).items() if entry}
        if by_column:
            frame.attrs[key] = _ByColumn(by_column)
    return frame, request.warnings.messages(file.name)


class _ByColumn(dict[str, object]):
    """pandas deep-copies ``attrs`` in every operation, which a survey's thousands of labels would make slow."""

    def __deepcopy__(self, _: object) -> "_ByColumn":
        return _ByColumn(self)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


def _listed(columns: object) -> list[str]:
    names = [columns] if isinstance(columns, str) else columns
    if not (isinstance(names, list | tuple | set | frozenset | pd.Index) and len(names)):
        raise GmmlateError(f"columns is a list of the names to read, not {columns!r}.")
    return [tidy(str(name)) for name in names]


def _picked(pick: Callable[[list[str]], Sequence[str]], names: list[str]) -> list[str]:
    try:
        picked = pick([*names])
    except Exception as error:  # It would otherwise pass for damage to the file.
        raise GmmlateError(f"The function given as columns raised {error!r}.") from error
    if not isinstance(picked, list | tuple | pd.Index) or not len(picked):
        raise GmmlateError(f"The function given as columns returned {picked!r}. Return some of {listing(names, 12)}.")
    return _listed(picked)


def _named(columns: list[str] | Callable[[list[str]], Sequence[str]], names: list[str]) -> list[str]:
    wanted = _picked(columns, names) if callable(columns) else columns
    in_file = []
    for name in wanted:
        column = matching(name, names)
        if column is None:
            raise GmmlateError(f"The file has no column '{name}'. {nearest(name, names)}")
        in_file.append(str(column))
    return in_file


def _require_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise GmmlateError(f"encoding {encoding!r} is unknown. Usual ones are 'utf-8', 'cp1252', 'utf-16'.") from None


def _require_file(path: Path) -> None:
    if path.is_dir():
        raise GmmlateError("This is a directory. Name a data file in it.")
    if not path.exists():
        siblings = sorted(item.name for item in path.parent.glob("*") if item.suffix == path.suffix)
        hint = nearest(path.name, siblings) if siblings else "Give the path of a file on this computer."
        raise GmmlateError(f"There is no such file. {hint}")


def _load(request: Request) -> pd.DataFrame:
    with _explained("a packed file"), unpacked(request) as plain:
        file_format = identify(plain.path)
        if plain.table is not None and not file_format.has_tables:
            raise GmmlateError(f"This is {file_format.description}, with one table. Leave out table= (--table).")
        with _explained(file_format.description):
            frame: pd.DataFrame = importlib.import_module(f"gmmlate.files.{file_format.module}").load(plain)
    if frame.empty:
        raise GmmlateError("The table has no rows of data. Export it again with its rows.")
    return frame.reset_index(drop=True)


@contextmanager
def _explained(description: str) -> Iterator[None]:
    """Damaged files raise every type of error, and a Rust panic is not even an Exception."""
    try:
        yield
    except (GmmlateError, KeyboardInterrupt, SystemExit, PermissionError):
        raise
    except BaseException as error:
        if (
            isinstance(error, MemoryError)
            or getattr(error, "errno", 0) == errno.ENOMEM
            or _NO_MEMORY.search(str(error))
        ):
            raise OutOfMemory(
                "Memory ran out while the file was read. Save a file with fewer columns, or take a larger machine."
            ) from None
        if isinstance(error, ImportError):
            raise
        if isinstance(error, UnicodeError) or _WRONG_ENCODING.search(str(error)):
            raise GmmlateError(
                f"Some text is not in the file's encoding. Pass {option('encoding', 'latin-1')}, or leave its column "
                "out with columns=."
            ) from error
        raise GmmlateError(
            f"The file cannot be read as {description} ({excerpt(str(error) or repr(error), 90)}). "
            "It may be cut off, damaged, password-protected or in another format. Export or download it again."
        ) from error
