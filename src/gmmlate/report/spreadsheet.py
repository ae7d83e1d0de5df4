"""Tables as CSV files that a spreadsheet opens safely."""

import re

import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula, even between quotes.
FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(table: pd.DataFrame) -> bytes:
    """Write a table of results as a CSV file.

    Args:
        table: The table. Its index is written too.

    Returns:
        The file's bytes, with unrounded numbers. Text that a spreadsheet would run gets an apostrophe in front.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.to_csv(fit.tidy())[:18]
        b'estimator,estimate'
    """
    return _written(table, FORMULA_STARTS)


def cells_to_csv(table: pd.DataFrame) -> bytes:
    """Write finished cells. A spreadsheet would read a standard error in parentheses as a negative number."""
    return _written(table, (*FORMULA_STARTS, "("))


def _written(table: pd.DataFrame, starts: tuple[str, ...]) -> bytes:
    def as_text(value: object) -> object:
        is_live = isinstance(value, str) and value.lstrip().startswith(starts)
        return f"'{value}" if is_live and not re.fullmatch(r"-[\d,.]+", str(value)) else value

    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(as_text))
    safe = safe.rename(index=as_text, columns=as_text)
    safe.index.names = [as_text(name) for name in table.index.names]
    text: str = safe.to_csv(lineterminator="\r\n")
    # Excel needs a byte-order mark to read accents, and other programs prefer none.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
