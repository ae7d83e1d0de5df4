"""The types in which a user may hold the same column, and the libraries in which they may hold the same table.

A result must not depend on either, so the census draws both at random. A type that is listed twice is twice as likely.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import polars
import pyarrow as pa

LIBRARIES = ["pandas", "pyarrow", "polars"]


class StoredColumn(NamedTuple):
    """A column as the user holds it, and what it means.

    Attributes:
        series: The column in its drawn type.
        values: A quantity's numbers or dates, or the rank of each row's level in a category. NaN is missing.
        labels: A category's levels as text, in the order of their ranks. It is None for a quantity.
    """

    series: pd.Series
    values: np.ndarray
    labels: list | None = None


def table_in(library, frame):
    """Return a pandas frame as a table of one of the ``LIBRARIES``."""
    if library == "pandas":
        return frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if library == "pyarrow":
        return table
    return polars.from_arrow(table)


def draw_from(choices, rng):
    """Return one of the choices, each with the same chance."""
    return choices[rng.integers(len(choices))]


def stored_quantity(column, rng, *, may_be_words):
    """Return the column in a random type that can hold it. With ``may_be_words``, 0 and 1 may become "no" and "yes"."""
    is_date = column.dtype.kind == "M"
    if is_date:
        return StoredColumn(column, column.to_numpy())

    column = column.astype(float)
    dtype = draw_from(_types_that_hold(column, may_be_words=may_be_words), rng)
    if dtype == "words":
        return StoredColumn(column.map({0: "no", 1: "yes"}), column.to_numpy())

    # The values are read back, because single precision rounds them.
    series = column.astype(dtype)
    return StoredColumn(series, series.to_numpy(dtype=float, na_value=np.nan))


def _types_that_hold(column, *, may_be_words):
    """Return the names of the types that can hold a column of floats. numpy's integers and Booleans allow no gaps."""
    observed = column.dropna()
    is_complete = len(observed) == len(column)
    types = ["float64", "float32", "Float64", "double[pyarrow]"]

    if (observed % 1 == 0).all():
        largest = observed.abs().max()
        bits = next(bits for bits in (8, 16, 32, 64) if largest < 2 ** (bits - 1))
        types += [f"Int{bits}", f"int{bits}[pyarrow]"]
        if is_complete:
            types += [f"int{bits}", f"int{bits}"]

    if observed.isin([0, 1]).all():
        types.append("boolean")
        if is_complete:
            types.append("bool")
        if may_be_words:
            types += ["words", "words"]
    return types


def stored_category(column, rng, *, may_be_numbers):
    """Return the column under new codes, such as 7, "07" or "k07", in a random type. The levels keep their order.

    Without ``may_be_numbers``, the type itself shows that the column is a category.
    """
    ranks, levels = pd.factorize(column, sort=True)
    is_missing = ranks < 0

    # The steps are uneven, so that a slope in the codes is no stand-in for their dummies.
    numbers = np.cumsum(rng.integers(1, 4, len(levels))).tolist()
    width = len(str(numbers[-1])) + 1
    digits = [f"{number:0{width}}" for number in numbers]
    words = [f"k{code}" for code in digits]

    choices = [
        (numbers, "category"),
        (digits, "category"),
        (digits, object),
        (digits, "string[pyarrow]"),
        (digits, pd.ArrowDtype(pa.large_string())),
        (words, "str"),
        (words, "category"),
    ]
    if may_be_numbers:
        widest_type = "float64" if is_missing.any() else "int64"
        choices += [(numbers, "float32"), (numbers, "Int16"), (numbers, widest_type)]
    codes, dtype = draw_from(choices, rng)

    # A missing row has the rank −1, which picks the None at the end.
    code_of_rank = np.array([*codes, None], dtype=object)
    return StoredColumn(
        series=pd.Series(code_of_rank[ranks], index=column.index).astype(dtype),
        values=np.where(is_missing, np.nan, ranks),
        labels=[str(code) for code in codes],
    )
