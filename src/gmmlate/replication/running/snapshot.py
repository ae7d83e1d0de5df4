"""Hold a run's result tables against the stored ones, or store them, for `./run verify` and `./run snapshot`.

The stored tables, in results/expected/, come from a run on the real data. Text, column names and row counts must be the
same. A number agrees if |new − stored| ≤ absolute tolerance + relative tolerance × |stored|, or if both are missing.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmmlate import GmmlateError
from gmmlate.replication.running.storage import load, save

# This leaves room for another processor's rounding.
RELATIVE_TOLERANCE = 1e-6

# A relative tolerance alone would fail a number that is zero but for rounding.
ABSOLUTE_TOLERANCE = 1e-9

# These columns hold shares of a simulation's replications, or the errors of such shares.
SIMULATED_SHARES = {"coverage", "rejection", "mc_error", "simulated_p", "lower_end_misses", "upper_end_misses"}

# Simulated shares get this absolute tolerance, since rounding can tip a replication or two across an interval's edge.
SHARE_TOLERANCE = 0.005


def require_real_data(advice: list[str]) -> None:
    """Raise unless ``advice`` is empty. It has a sentence for each missing data file, which says where to put it."""
    if advice:
        raise GmmlateError(f"This target needs the real data. {' '.join(advice)}")


def verify(run: str, expected: str, names: list[str]) -> str:
    """Return a message that a run's tables agree with the stored ones, or raise with a line for each difference.

    Args:
        run: The run's folder of results.
        expected: The folder of stored results.
        names: The path of each table, relative to either folder.
    """
    differences = _all_differences(Path(run), Path(expected), names)
    if differences:
        advice = "If the change is meant, store the new results with ./run snapshot."
        heading = f"{run} has drifted from {expected}. {advice}"
        raise GmmlateError("\n  ".join([heading, *differences]))
    return (
        f"Verified: {len(names)} result files agree with {expected} to a relative tolerance of {RELATIVE_TOLERANCE:g}."
    )


def store(run: str, expected: str, names: list[str], pictures: list[str]) -> str:
    """Make a run's tables and pictures the stored ones, and return a message that says so.

    Args:
        run: The run's folder of results.
        expected: The folder of stored results.
        names: The path of each table, relative to either folder.
        pictures: The paths of the run's figures, which go from figures/<name>/ to figures/expected/. They are kept for
            readers, and are never verified.
    """
    for picture in map(Path, pictures):
        stored_figures = picture.parents[1] / Path(expected).name
        save(picture.read_bytes(), stored_figures / picture.name)
    for name in names:
        table = load(Path(run, name))
        save(table, Path(expected, name))
    return f"Stored {len(names)} result files in {expected}."


def _all_differences(run: Path, expected: Path, names: list[str]) -> list[str]:
    """Return a line for each table that is not stored or has another shape, and for each column that differs."""
    lines = []
    for name in names:
        if not (expected / name).is_file():
            lines.append(f"{name}: it is not in {expected}")
            continue
        new = load(run / name)
        stored = load(expected / name)
        for difference in _table_differences(new, stored):
            lines.append(f"{name}: {difference}")
    return lines


def _table_differences(new: pd.DataFrame, stored: pd.DataFrame) -> Iterator[str]:
    """Yield one line if the tables' shapes differ, or else a line with the first wrong row of each wrong column."""
    new_columns = list(new.columns)
    stored_columns = list(stored.columns)
    if new_columns != stored_columns or len(new) != len(stored):
        yield f"{len(new)} rows of {new_columns}, expected {len(stored)} rows of {stored_columns}"
        return

    for column in stored_columns:
        agrees = _agreement(new[column], stored[column])
        wrong_rows = np.flatnonzero(~agrees)
        if len(wrong_rows) == 0:
            continue
        row = int(wrong_rows[0])
        row_label = str(stored.iloc[row, 0])
        example = f"row {row + 1} ({row_label}) is {new[column][row]}, expected {stored[column][row]}"
        yield f"{column} differs in {len(wrong_rows)} row(s); {example}"


def _agreement(new: pd.Series, stored: pd.Series) -> NDArray[np.bool_]:
    """Return, for each row, whether a column agrees with the stored one: within tolerance if both hold numbers."""
    # NumPy's kinds "i" and "f" are the integers and the floats.
    are_numbers = new.dtype.kind in "if" and stored.dtype.kind in "if"
    if are_numbers:
        absolute = SHARE_TOLERANCE if stored.name in SIMULATED_SHARES else ABSOLUTE_TOLERANCE
        return np.isclose(new, stored, rtol=RELATIVE_TOLERANCE, atol=absolute, equal_nan=True)

    are_both_missing = new.isna() & stored.isna()
    agrees = (new == stored) | are_both_missing
    return agrees.to_numpy()
