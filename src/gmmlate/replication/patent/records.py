"""Read the patent data into *records*, with a row for each first patent application.

The data are those of Farre-Mensa, Hegde and Ljungqvist (2020), either as the extract fhl.rda in the R package ManyIV or
as the journal's own Stata file. Without them a simulation stands in, which is no evidence about patents. The columns
are:

- ``art_unit``, ``year`` and ``examiner``, which say where, when and by whom the application was examined. The year is
  that of the application.
- ``lenience``, the source's measure of how readily the examiner approves.
- ``approved``, the treatment.
- ``citations`` and ``follow_on``, the two outcomes, as counts of citations and of later applications.
"""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import required_column


def read(source: str | None, published: dict[str, float], stand_in_seed: int) -> pd.DataFrame:
    """Return the records from the file at the path ``source``.

    If there is none, simulate them with ``stand_in_seed``, from a population calibrated to the ``published`` numbers,
    which are those that Chow and Kasahara (2026) print.
    """
    if source:
        return from_file(gmmlate.read(source))

    # Only the stand-in needs the estimators, which take a while to import.
    from gmmlate.replication.patent import calibration, simulation

    population = calibration.calibrated(published)
    return simulation.stand_in(population, stand_in_seed)


def from_file(applications: pd.DataFrame) -> pd.DataFrame:
    """Return the records from either file's columns. The files hold each outcome as log(1 + count)."""
    columns = {
        "art_unit": _numeric_column(applications, "gau"),
        "year": _numeric_column(applications, "pat_appl_year"),
        "examiner": required_column(applications, "examiner").astype("string"),
        "lenience": _numeric_column(applications, "lenience"),
        "approved": _numeric_column(applications, "dallowed"),
        "citations": np.expm1(_numeric_column(applications, "ln_all_cites5")),
        "follow_on": np.expm1(_numeric_column(applications, "ln_total_patents_appl")),
    }
    return pd.DataFrame(columns)


def _numeric_column(applications: pd.DataFrame, name: str) -> pd.Series:
    """Return a column as floats, though it may be stored as text or categories. What is no number becomes NaN."""
    values = required_column(applications, name).astype(object)
    return pd.to_numeric(values, errors="coerce").astype(float)
