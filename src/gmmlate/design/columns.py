"""Turn the columns of a user's data frame into numbers or group codes, whatever their dtype."""

import unicodedata

import numpy as np
import pandas as pd
from pandas.api import types

from gmmlate.arrays import Codes, Floats, Mask
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError, listing, nearest

YES_AND_NO = {"yes": "no", "y": "n", "true": "false", "t": "f", "treated": "control", "treatment": "control"}


def find(data: pd.DataFrame, name: str) -> pd.Series:
    """The column or index level of that name; accents match however they are composed."""
    wanted = unicodedata.normalize("NFC", str(name))
    matches = [place for place, label in enumerate(data.columns) if unicodedata.normalize("NFC", str(label)) == wanted]
    if len(matches) > 1:
        raise GmmlateError(f"The data have {len(matches)} columns named '{name}'. Rename all but one.")
    if matches:
        return data.iloc[:, matches[0]]
    if name is not None and name in data.index.names:
        return data.index.get_level_values(name).to_series()
    raise GmmlateError(f"The data have no column '{name}'. {nearest(name, data.columns)}")


def is_number(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def missing(column: pd.Series) -> Mask:
    """Missing values, blank text among them."""
    if is_number(column):
        return column.isna().to_numpy()
    codes, levels = _factorize(column)
    blank = [isinstance(level, str) and not level.strip() for level in levels.tolist()]
    return np.array([*blank, True])[codes]


def numbers(column: pd.Series, notes: list[str]) -> Floats:
    """A column without missing values as floats. Text with two levels becomes 0 and 1, and a note says which."""
    if is_number(column):
        values = column.to_numpy(dtype=float)
    else:
        codes, levels = _factorize(column)
        values = _level_values(str(column.name), levels, notes)[codes]
    if not np.isfinite(values).all():
        raise GmmlateError(
            f"Column '{column.name}' holds {np.isinf(values).sum():,} infinite value(s), as the log of zero would "
            "give. Mend them, or set them to missing to drop those rows."
        )
    return values


def holds_numbers(column: pd.Series) -> bool:
    """Whether a control is a quantity, as against a set of categories."""
    if is_number(column):
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    # Mostly numbers: a stray word in a quantity must be refused, not turn it into dummies.
    return bool(np.isfinite(_parsed(_factorize(column)[1])).mean() > 0.5)


def groups(column: pd.Series) -> Groups:
    """A column without missing values as a partition of the rows. Codes are compared exactly, never as floats."""
    if types.is_signed_integer_dtype(column.dtype):
        return Groups.of(column.to_numpy(dtype=np.int64))
    if types.is_float_dtype(column.dtype):
        return Groups.of(numbers(column, []))
    codes, levels = _factorize(column)
    return Groups(codes, len(levels))


def labels(column: pd.Series, partition: Groups) -> list[str]:
    """Each group's code as text."""
    values = column.iloc[partition.pick(np.arange(len(column)))].tolist()
    return [str(int(value) if isinstance(value, float) and value.is_integer() else value) for value in values]


def _factorize(column: pd.Series) -> tuple[Codes, pd.Index]:
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError as error:
        raise GmmlateError(f"Column '{column.name}' holds values that are neither numbers nor text.") from error
    return codes, pd.Index(levels)


def _parsed(levels: pd.Index) -> Floats:
    def number(level: object) -> float:
        try:
            return float(level)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return np.nan

    return np.array([number(level) for level in levels.tolist()])


def _level_values(name: str, levels: pd.Index, notes: list[str]) -> Floats:
    parsed = _parsed(levels)
    if not np.isnan(parsed).any():
        return parsed
    words = [str(level).strip().casefold() for level in levels]
    distinct = list(dict.fromkeys(words))
    if len(distinct) > 2 or not np.isnan(parsed).all():
        raise GmmlateError(
            f"Column '{name}' must hold numbers or two labels such as yes and no, but holds "
            f"{listing((repr(str(level)) for level in levels[np.isnan(parsed)]), 3)}. "
            "Recode these values, or set them to missing."
        )
    known = [word for word in distinct if word in YES_AND_NO and set(distinct) <= {word, YES_AND_NO[word]}]
    one = known[0] if known else distinct[-1]
    zero = "".join(f" and '{levels[words.index(word)]}' as 0" for word in distinct if word != one)
    mend = "" if known else " Recode the column as 0 and 1 if you meant the reverse."
    notes.append(f"In '{name}', '{levels[words.index(one)]}' is read as 1 (treated, or on){zero}.{mend}")
    return np.array([float(word == one) for word in words])
