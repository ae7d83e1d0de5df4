"""One row for each application, from ManyIV's extract or from the journal's own file."""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import column


def read(source: str | None, published: dict[str, float], stand_in_seed: int) -> pd.DataFrame:
    if source:
        return from_file(gmmlate.read(source))
    # Only the stand-in needs the estimators, which take a while to import.
    from gmmlate.replication.patent import calibration, simulation

    return simulation.stand_in(calibration.calibrated(published), stand_in_seed)


def from_file(applications: pd.DataFrame) -> pd.DataFrame:
    def numbers(name: str) -> pd.Series:
        return pd.to_numeric(column(applications, name).astype(object), errors="coerce").astype(float)

    columns = {
        "art_unit": numbers("gau"),
        "year": numbers("pat_appl_year"),
        "examiner": column(applications, "examiner").astype("string"),
        "lenience": numbers("lenience"),
        "approved": numbers("dallowed"),
        "citations": np.expm1(numbers("ln_all_cites5")),
        "follow_on": np.expm1(numbers("ln_total_patents_appl")),
    }
    return pd.DataFrame(columns)
