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

from gmmlate.codebook.entries import attach
from gmmlate.errors import GmmlateError, OutOfMemory, WarningText, issue, listing, nearest, require_choice
from gmmlate.files.codes import settle_non_answers
from gmmlate.files.formats import identify
from gmmlate.files.names import tidy
from gmmlate.files.packing import unpacked
from gmmlate.files.request import Request, excerpt

# How libraries in C say that memory ran out. A thread or a shared library fails for the same reason.
_NO_MEMORY = re.compile(
    r"(?i)out of memory|(unable to|cannot|failed to) allocate|bad_alloc|[me]alloc of size|failed to map segment"
    r"|(launch|start) (worker|new) thread"
)


def read(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Sequence[str] | Callable[[list[str]], Sequence[str]] | None = None,
    non_answers: str = "warn",
    dates: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, Stata, SPSS, SAS, R or Parquet file.

    Where the file can be read in two ways, a :class:`GmmlateWarning` says which was taken. :doc:`/files` gives the
    rules for each format.

    Args:
        path: A local file, which may be compressed or zipped.
        table: The sheet of a workbook, the data frame of an R file or the file in a zip, where it holds several.
        encoding: The encoding of the file's text, such as ``"cp1250"``. A byte-order mark outranks it.
        decimal: ``"."`` or ``","``, the decimal mark of numbers in a text file, or stored as text in a workbook.
        columns: The names of the columns to read, or a function that picks them from the list of the file's names and
            may be called more than once. The default is all.
        non_answers: What to do with codes whose label says that there is no answer, such as −9 "Refused". ``"missing"``
            sets them to missing. ``"keep"`` leaves them for the fit to drop, and ``"warn"`` also says so.
        dates: If false, the dates of a Stata, SPSS or SAS file stay the numbers that it stores.

    Returns:
        A pandas data frame. A column that is not all numbers comes back as text. Its ``attrs`` hold the file's
        ``"variable_labels"`` and ``"value_labels"``, by column, where it has any.

    Raises:
        GmmlateError: If the file cannot be read.

    Example:
        >>> data.to_csv("trial.csv", index=False, sep=";", decimal=",")
        >>> gmmlate.read("trial.csv").head(2).round(2)
              y  d  z1  z2  site  age
        0  0.09  1   1   1     0   20
        1  1.08  0   1   0     1   21
    """
    require_choice("non_answers", non_answers, ("warn", "keep", "missing"))
    choose = None if columns is None else partial(_named, columns if callable(columns) else _listed(columns))
    frame, warnings = read_chosen(path, table, encoding, decimal, choose, non_answers, dates=dates)
    issue(warnings)
    return frame


def read_chosen(
    path: str | os.PathLike[str],
    table: str | None,
    encoding: str | None,
    decimal: str | None,
    choose: Callable[[list[str]], list[str]] | None,
    non_answers: str = "keep",
    *,
    dates: bool = True,
) -> tuple[pd.DataFrame, list[WarningText]]:
    """``choose`` picks the columns to read from all that the file has."""
    if not isinstance(path, str | os.PathLike):
        raise GmmlateError(f"path must be the path of a file, not a {type(path).__name__}.")
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        _require_encoding(encoding)
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (never raises)
    request = Request(file, table, encoding, decimal, dates, choose)
    try:
        _require_file(file)
        frame = _load(request)
    except OSError as error:
        raise GmmlateError(
            f"{path}: The file cannot be opened ({error.strerror}). Check its path and access."
        ) from None
    except GmmlateError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    settle_non_answers(frame, request, non_answers)
    attach(frame, request.entries)
    return frame, request.warnings.messages(file.name)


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
    if absent := [name for name in wanted if name not in names]:
        raise GmmlateError(f"The file has no column '{absent[0]}'. {nearest(absent[0], names)}")
    return wanted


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
        raise GmmlateError(
            f"The file cannot be read as {description} ({excerpt(str(error) or repr(error), 90)}). "
            "It may be cut off, damaged, password-protected or in another format. Export or download it again."
        ) from error
