"""The entry point for every format: check the arguments, call the format's reader, and explain its failures."""

import errno
import importlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from gmmlate.column_names import matching_column
from gmmlate.errors import GmmlateError, OutOfMemory, WarningText, listing, raise_warnings, require_choice, suggestion
from gmmlate.files.formats import identify_format
from gmmlate.files.messages import excerpt, option_text
from gmmlate.files.names import tidy_text
from gmmlate.files.packing import unpacked
from gmmlate.files.request import Request

# Libraries in C say in these words that memory ran out. A thread or a shared library fails for the same reason.
_OUT_OF_MEMORY_MESSAGE = re.compile(
    r"(?i)out of memory|(unable to|cannot|failed to) allocate|bad_alloc|[me]alloc of size|failed to map segment"
    r"|(launch|start) (worker|new) thread"
)

# pyreadstat and Arrow do not always raise a UnicodeError for text that they cannot decode, but use one of these words.
_WRONG_ENCODING_MESSAGE = re.compile("encoding|character set|UTF8")


def read(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Sequence[str] | Callable[[list[str]], Sequence[str]] | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, OpenDocument, Stata, SPSS, SAS, R or Parquet file.

    Where the file can be read in two ways, a :class:`GmmlateWarning` says which was taken. :doc:`/files` is the guide,
    and the notes below give the rules.

    Args:
        path: A local file, which may be in a ``.zip``, or compressed as ``.gz``, ``.bz2``, ``.xz`` or ``.zst``.
        table: The sheet of a workbook, the data frame of an R file or the file in a zip, where it holds several.
        encoding: The encoding of the file's text, such as ``"cp1250"``.
        decimal: ``"."`` or ``","``, the decimal mark of numbers in a text file, or stored as text in a workbook.
        columns: The names of the columns to read, or a function that picks them from the list of the file's names and
            may be called more than once. The default is all. They come in the file's order, and warnings about the
            values of other columns are left out.
        labels: If true, value labels are settled. A code for no answer, such as −9 "Refused", becomes missing, and a
            column whose values are all labelled becomes a categorical of its labels. If false, the stored codes stay,
            and ``attrs["value_labels"]`` lists their labels.

    Returns:
        A pandas data frame. A column that is not all numbers comes back as text. Its ``attrs`` hold the file's
        ``"variable_labels"``, and ``"notes"`` on what was done to a column. No number depends on those, and pandas
        drops them in a merge.

    Raises:
        GmmlateError: If the path is no file or has an unknown extension; if the file is empty, cut off, damaged or
            password-protected; if a line has too many or too few fields, or a quote is never closed; if the table has
            no column names, no rows, or one name twice; or if the file holds no table, or several and ``table`` names
            none. A text file that is cut off at the end of a line, or inside an unquoted last value, cannot be told
            from a whole one.

    Example:
        >>> data.to_csv("trial.csv", index=False, sep=";", decimal=",")
        >>> gmmlate.read("trial.csv").head(2).round(2)
              y  d  z1  z2  site  age
        0  0.09  1   1   1     0   20
        1  1.08  0   1   0     1   21

    Notes:
        **Formats.**

        - Text (``.csv``, ``.tsv``, ``.txt``, ``.tab``) is separated by commas, semicolons, tabs, pipes or spaces, or as
          a first line ``sep=`` says. UTF-8, UTF-16, and UTF-32 with a byte-order mark are recognised.
        - In a workbook (``.xlsx``, ``.xlsm``, ``.xlsb``, ``.xls``, ``.ods``), sheets of one column count as notes. A
          cell that is merged down a column fills its rows, and error cells are missing.
        - In Stata (``.dta``), ``.a`` to ``.z`` and empty strings are missing, and ``float`` stays ``float32``. A file
          from before Stata 14 is read as Windows-1252 unless you give its ``encoding``.
        - In SPSS (``.sav``, ``.zsav``), user-missing values and empty strings are missing.
        - SAS (``.sas7bdat``, ``.xpt``) keeps its value labels in a separate catalogue, which is not read.
        - In R (``.rda``, ``.RData``, ``.rds``), factors become categoricals, and a data frame in a workspace's list is
          named ``list.element``. Row names, list columns and other objects are left out. A workspace with raw vectors,
          compiled functions or many hundreds of objects can be refused; use ``saveRDS``.
        - In Parquet (``.parquet``, ``.pq``), a named pandas index becomes columns. Single precision, categoricals,
          periods and time zones stay.

        A workbook or an R file is held in memory whole. Of the others, only the chosen columns are held. A file in a
        zip, and a compressed file other than text or R, is first unpacked in ``TMPDIR``. Undecodable text in a Stata,
        SPSS or Parquet file is refused: pass ``encoding``, or leave its column out. In a text or R file, such a byte
        becomes an escape like ``\xe9``.

        **Names and types.** Names lose their padding and are NFC-normalised. A column with values but no name is
        ``column_1``, ``column_2`` and so on, by position. Whole numbers with missing values are nullable (``Int64``),
        so that large codes stay exact. A number with a date format in Stata, SPSS or SAS becomes a date: a week, month
        or quarter becomes its first day, and Stata's years stay numbers. Times from R keep their zone. Those in UTC
        come without one, and so do those that record none, with a warning.

        **Value labels.** A column that has a label on every value, or holds yes and no, becomes an ordered
        categorical. One with a label on only some values keeps its numbers. Two codes with one label stay apart, as
        "Other (2)" and "Other (3)". Where most labels state numbers, as "1990" or "5 or more" do, those numbers take
        the place of the codes. A saved frame loses the codes, and ``to_stata`` numbers the labels anew from 0, so save
        a frame that was read with ``labels=False``.

        **Codes for no answer.** The rule is our own. The label must say that there is no answer, in English or in a
        few usual German, French, Spanish or Portuguese phrases, and one of these must hold:

        - The code stands apart from the answers: below them and negative, or above them with a gap.
        - The label says nothing else. Zero stays among amounts, since surveys give it to those with no hours or no
          income. Among labelled answers, "Refused" and "No response" stay too, since a person can refuse an offer.

        Where the column has fewer than two other values, only negative codes count. A labelled code that stays among
        numbers and looks like no amount, such as −9 in another language, gets a warning.

        **Text files and workbooks.** These are handled without a warning:

        - Titles above the column names, empty rows, empty unnamed columns, and padding.
        - Decimal commas, and thousands separated by commas, points, spaces or apostrophes. Floats are read exactly.
        - One currency sign (``$``, ``€``, ``£``, ``¥``, ``₹``) or ``%`` on every amount of a column. ``12%`` is 12.
        - Missing values in any column: an empty cell, ``<NA>``, ``\N``, and spreadsheet errors such as ``#N/A``.
        - Missing values among numbers, or among yes and no: also ``NA``, ``N/A``, ``n.a.``, ``NaN``, ``NULL``,
          ``None``, ``missing``, ``.``, ``..``, and ``.a`` to ``.z``.
        - Codes such as ``01`` or ``31-33``, codes beyond 64 bits, dates, and yes and no. They stay text, as does a
          column with a value such as ``about 5``, ``(12)`` or ``-``.

        These give a warning that says how they were read:

        - A file that is not Unicode in its first megabyte is read as Windows-1252, unless you give its ``encoding``.
          That garbles other alphabets, and no number.
        - A column like ``1,234`` or ``1.234`` throughout takes the decimal mark of the other columns. Failing that, a
          comma leaves the column as text, and a point is a decimal mark, as it always is in a comma-separated file.
          There is no warning where the other columns show that the mark is decimal, or in a comma-separated file with
          decimal points.
        - Mixed currencies or decimal marks, or a word among amounts such as ``0,5``, leave a column as text. As a
          control it would count as categories.
        - ``N/A``, ``NaN``, ``NULL`` and ``.`` among text are missing. So is ``NA``, unless the other values are codes
          of two to five capitals, such as ``US`` and ``FR``.
        - Codes that are equal as numbers, such as ``007`` and ``7`` or ``1.1`` and ``1.10``, leave a column as text.
        - These rows are left out: rows of numbers above the names, a row of units below them, a footer that starts
          with ``Total``, ``Sum`` or ``Mean``, and a row that holds the sums of ten or more others.
        - A pair of quotes that encloses whole rows makes one cell.
        - Repeated numbers of 16 or more digits in a workbook are read as stored, though it may have rounded them.
    """
    if columns is None:
        choose = None
    elif callable(columns):
        choose = partial(_columns_picked_by, columns)
    else:
        choose = partial(_columns_named, _as_list_of_names(columns))

    frame, warnings = read_with_warnings(
        path, table=table, encoding=encoding, decimal=decimal, choose=choose, labels=labels
    )
    raise_warnings(warnings)
    return frame


def read_with_warnings(
    path: str | os.PathLike[str],
    table: str | None,
    encoding: str | None,
    decimal: str | None,
    choose: Callable[[list[str]], list[str]] | None,
    *,
    labels: bool = True,
) -> tuple[pd.DataFrame, list[WarningText]]:
    """Return the file's table and the warnings about it, without raising those.

    A caller that goes on to fit the table can then report them along with the fit's own. ``choose`` is given all of
    the file's column names, and returns those to read, spelled as it was given them. None reads all. The other
    arguments are those of `read`.
    """
    if not isinstance(path, str | os.PathLike):
        raise GmmlateError(f"path must be the path of a file, not a {type(path).__name__}.")
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        _require_known_encoding(encoding)

    # Path.expanduser would raise an error for a name such as "~$book.xlsx", which is no user's home.
    file = Path(os.path.expanduser(path))  # noqa: PTH111
    # The request carries the arguments to the format's reader, which adds the labels, notes and warnings to it.
    request = Request(file, table=table, encoding=encoding, decimal=decimal, labels=labels, choose=choose)
    try:
        _require_file(file)
        frame = _load(request)
    except OSError as error:
        raise GmmlateError(
            f"{path}: The file cannot be opened ({error.strerror}). Check its path and access."
        ) from None
    except GmmlateError as error:
        # The path is added here, so that no reader needs to repeat it.
        raise type(error)(f"{path}: {error}") from error.__cause__

    _store_in_attrs(frame, "variable_labels", request.variable_labels)
    _store_in_attrs(frame, "value_labels", request.value_labels)
    _store_in_attrs(frame, "notes", request.notes)
    return frame, request.warnings.messages(file.name)


def _load(request: Request) -> pd.DataFrame:
    """Return the table as its format's reader gives it, with the rows numbered from 0."""
    # A zip or a compressed file may need a temporary copy, and the unpacked request then has that copy's path.
    with _explaining_failures("a packed file"), unpacked(request) as unpacked_request:
        file_format = identify_format(unpacked_request.path)
        if unpacked_request.table is not None and not file_format.may_hold_several_tables:
            raise GmmlateError(f"This is {file_format.description}, with one table. Leave out table= (--table).")
        with _explaining_failures(file_format.description):
            # A reader is imported only when it is needed, since the libraries behind the readers are slow to import.
            reader = importlib.import_module(f"gmmlate.files.{file_format.reader_module}")
            frame: pd.DataFrame = reader.load(unpacked_request)
    if frame.empty:
        raise GmmlateError("The table has no rows of data. Export it again with its rows.")
    return frame.reset_index(drop=True)


def _store_in_attrs(frame: pd.DataFrame, key: str, by_column: Mapping[str, object]) -> None:
    """Store the entries that are not empty in ``frame.attrs[key]``, if there are any."""
    entries = {name: entry for name, entry in by_column.items() if entry}
    if entries:
        frame.attrs[key] = _ShallowCopiedDict(entries)


class _ShallowCopiedDict(dict[str, object]):
    """A dictionary whose deep copy is only a shallow one.

    pandas deep-copies ``attrs`` in every operation, which a survey's thousands of labels would make slow.
    """

    def __deepcopy__(self, _memo: object) -> "_ShallowCopiedDict":
        return _ShallowCopiedDict(self)

    def __reduce__(self) -> tuple[object, ...]:
        # It is pickled as a plain dictionary, so that loading it does not need this class.
        return dict, (dict(self),)


def _as_list_of_names(columns: object) -> list[str]:
    """Return a name, or a collection of at least one name, as a list, tidied as the file's own names are."""
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple | set | frozenset | pd.Index) or len(names) == 0:
        raise GmmlateError(f"columns is a list of the names to read, not {columns!r}.")
    return [tidy_text(str(name)) for name in names]


def _columns_picked_by(pick: Callable[[list[str]], Sequence[str]], names_in_file: list[str]) -> list[str]:
    """Return the file's names of the columns that the user's function picks."""
    try:
        picked = pick(list(names_in_file))
    except Exception as error:
        # Any other kind of error would be reported as damage to the file.
        raise GmmlateError(f"The function given as columns raised {error!r}.") from error
    if not isinstance(picked, list | tuple | pd.Index) or len(picked) == 0:
        raise GmmlateError(
            f"The function given as columns returned {picked!r}. Return some of {listing(names_in_file, 12)}."
        )
    return _columns_named(_as_list_of_names(picked), names_in_file)


def _columns_named(wanted_names: list[str], names_in_file: list[str]) -> list[str]:
    """Return the file's spelling of each wanted name, which may differ from it in letter case."""
    columns = []
    for name in wanted_names:
        column = matching_column(name, names_in_file)
        if column is None:
            raise GmmlateError(f"The file has no column '{name}'. {suggestion(name, names_in_file)}")
        columns.append(str(column))
    return columns


def _require_known_encoding(encoding: str) -> None:
    """Refuse a name that is none of Python's text encodings."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise GmmlateError(f"encoding {encoding!r} is unknown. Usual ones are 'utf-8', 'cp1252', 'utf-16'.") from None


def _require_file(path: Path) -> None:
    """Refuse a directory, or a path that does not exist. For the latter, suggest a file that lies beside it."""
    if path.is_dir():
        raise GmmlateError("This is a directory. Name a data file in it.")
    if path.exists():
        return
    siblings = sorted(sibling.name for sibling in path.parent.glob("*") if sibling.suffix == path.suffix)
    hint = suggestion(path.name, siblings) if siblings else "Give the path of a file on this computer."
    raise GmmlateError(f"There is no such file. {hint}")


@contextmanager
def _explaining_failures(description: str) -> Iterator[None]:
    """Turn a library's failure to read the file into a `GmmlateError` that names the likely cause.

    ``description`` says what the file is being read as, such as "a Stata file". A lack of permission and a missing
    library are no faults in the file's content, so those errors pass through as they are.
    """
    try:
        yield
    except (GmmlateError, KeyboardInterrupt, SystemExit, PermissionError):
        raise
    except BaseException as error:
        # Damaged files raise every type of error, and a panic in a library in Rust is not even an Exception.
        if _is_out_of_memory(error):
            raise OutOfMemory(
                "Memory ran out while the file was read. Save a file with fewer columns, or take a larger machine."
            ) from None
        if isinstance(error, ImportError):
            raise
        if isinstance(error, UnicodeError) or _WRONG_ENCODING_MESSAGE.search(str(error)):
            raise GmmlateError(
                f"Some text is not in the file's encoding. Pass {option_text('encoding', 'latin-1')}, or leave its "
                "column out with columns=."
            ) from error
        cause = excerpt(str(error) or repr(error), max_length=90)
        raise GmmlateError(
            f"The file cannot be read as {description} ({cause}). "
            "It may be cut off, damaged, password-protected or in another format. Export or download it again."
        ) from error


def _is_out_of_memory(error: BaseException) -> bool:
    """Return whether the error says that memory ran out, by its type, its error number or its message."""
    if isinstance(error, MemoryError):
        return True
    if getattr(error, "errno", 0) == errno.ENOMEM:
        return True
    return _OUT_OF_MEMORY_MESSAGE.search(str(error)) is not None
