"""Hold a run against the committed results of a real-data run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication.running.storage import load, save

RELATIVE, ABSOLUTE = 1e-6, 1e-9
# Another processor's rounding can tip a replication or two across the edge of an interval.
COUNTED_SHARES = {"coverage", "rejection", "mc_error", "simulated_p", "lower_end_misses", "upper_end_misses"}
SHARE_TOLERANCE = 0.005


def require_real(fixes: list[str]) -> None:
    if fixes:
        raise GmmlateError(f"This target needs the real data. {' '.join(fixes)}")


def verify(run: str, expected: str, names: list[str]) -> str:
    if lines := drift(Path(run), Path(expected), names):
        fix = "If the change is meant, store the new results with ./run snapshot."
        raise GmmlateError("\n  ".join([f"{run} has drifted from {expected}. {fix}", *lines]))
    return f"Verified: {len(names)} result files agree with {expected} to a relative tolerance of {RELATIVE:g}."


def store(run: str, expected: str, names: list[str], pictures: list[str]) -> str:
    """The pictures are kept for readers, beside their run's folder; only the tables are verified."""
    for picture in map(Path, pictures):
        save(picture.read_bytes(), picture.parents[1] / Path(expected).name / picture.name)
    for name in names:
        save(load(Path(run, name)), Path(expected, name))
    return f"Stored {len(names)} result files in {expected}."


def drift(run: Path, expected: Path, names: list[str]) -> list[str]:
    """One line for each file or column that differs by more than its tolerance."""
    lines = []
    for name in names:
        if (expected / name).is_file():
            lines += [f"{name}: {line}" for line in _differences(load(run / name), load(expected / name))]
        else:
            lines.append(f"{name}: it is not in {expected}")
    return lines


def _differences(ours: pd.DataFrame, stored: pd.DataFrame) -> Iterator[str]:
    if list(ours.columns) != list(stored.columns) or len(ours) != len(stored):
        yield f"{len(ours)} rows of {list(ours.columns)}, expected {len(stored)} rows of {list(stored.columns)}"
        return
    for name in stored.columns:
        found, wanted = ours[name], stored[name]
        if found.dtype.kind in "if" and wanted.dtype.kind in "if":
            absolute = SHARE_TOLERANCE if name in COUNTED_SHARES else ABSOLUTE
            agrees = np.isclose(found, wanted, rtol=RELATIVE, atol=absolute, equal_nan=True)
        else:
            agrees = ((found == wanted) | (found.isna() & wanted.isna())).to_numpy()
        if not agrees.all():
            row = int(np.argmin(agrees))
            where = f"row {row + 1} ({stored.iloc[row, 0]!s})"
            yield f"{name} differs in {(~agrees).sum()} row(s); {where} is {found[row]}, expected {wanted[row]}"
