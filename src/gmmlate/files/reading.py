"""The one entry point for every format."""

import importlib
import os
from pathlib import Path

import pandas as pd

from gmmlate.errors import GmmlateError, issue, nearest, require_choice
from gmmlate.files.formats import Format, identify
from gmmlate.files.names import column_names
from gmmlate.files.request import Request, excerpt


def read(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, Stata, SPSS, R or Parquet file.

    Where the file can be read in two ways, a :class:`GmmlateWarning` says which was taken. :doc:`/files` gives the
    rules for each format.

    Args:
        path: A local file. Text files may be gzipped.
        table: The sheet of a workbook or the data frame of an R file, where it holds several.
        encoding: The encoding of a text, Stata, SPSS, R or Parquet file, such as ``"cp1250"``. A byte-order mark
            outranks it.
        decimal: ``"."`` or ``","``, the decimal mark of numbers in a text file, or stored as text in a workbook.

    Returns:
        A pandas data frame. A column that is not all numbers comes back as text.

    Raises:
        GmmlateError: If the file cannot be read.

    Example:
        >>> data.to_csv("trial.csv", index=False, sep=";", decimal=",")
        >>> gmmlate.read("trial.csv").head(2).round(2)
              y  d  z1  z2  site  age
        0  0.09  1   1   1     0   20
        1  1.08  0   1   0     1   21
    """
    if not isinstance(path, str | os.PathLike):
        raise GmmlateError(f"path must be the path of a file, not a {type(path).__name__}.")
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        _require_encoding(encoding)
    request = Request(Path(os.path.expanduser(path)), table, encoding, decimal)  # noqa: PTH111 (never raises)
    try:
        _require_file(request.path)
        frame = _load(identify(request.path), request)
    except OSError as error:
        raise GmmlateError(
            f"{path}: The file cannot be opened ({error.strerror}). Check its path and access."
        ) from None
    except GmmlateError as error:
        raise GmmlateError(f"{path}: {error}") from error.__cause__
    issue(request.warnings.messages(request.path.name))
    return frame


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


def _load(file_format: Format, request: Request) -> pd.DataFrame:
    if request.table is not None and not file_format.has_tables:
        raise GmmlateError(f"This is {file_format.description}, with one table. Leave out table= (--table).")
    reader = importlib.import_module(f"gmmlate.files.{file_format.module}")
    try:
        frame: pd.DataFrame = reader.load(request)
    except (GmmlateError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damaged files raise every type, and a Rust panic is not even an Exception
        raise GmmlateError(
            f"The file cannot be read as {file_format.description} ({excerpt(str(error) or repr(error), 90)}). "
            "It may be cut off, damaged, password-protected or in another format. Export or download it again."
        ) from error
    if frame.empty:
        raise GmmlateError("The table has no rows of data. Export it again with its rows.")
    return frame.set_axis(column_names(list(frame.columns)), axis="columns").reset_index(drop=True)
