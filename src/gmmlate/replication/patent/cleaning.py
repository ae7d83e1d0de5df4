"""Pick the patent analysis sample from the records, which have a row for each application, and give its formula."""

import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication import scales
from gmmlate.replication.frames import Settings
from gmmlate.replication.patent.labels import OUTCOMES

# A cell is an art unit in a year. The fits absorb an effect for each.
CELL_COLUMNS = ["art_unit", "year"]

# A formula writes the cells so.
CELLS = "^".join(CELL_COLUMNS)

# A technology centre is a group of art units. Chow and Kasahara's (2026) tables pool the centres 21 to 28. All of those
# get the first one's code.
FIRST_POOLED_CENTRE = 21
LAST_POOLED_CENTRE = 28


def formula(outcome: str, groups: int) -> str:
    """Return the formula with this many leniency groups, which are right-closed quantiles of ``lenience``.

    Each group but the lowest has an instrument, which is on in that group and in all above it.
    """
    return f"{outcome} ~ [approved ~ thresholds(lenience, {groups})] | {CELLS}"


def sample(records: pd.DataFrame, rules: Settings) -> pd.DataFrame:
    """Return the analysis sample under the ``rules`` in the config's section ``patent.sample``.

    Only complete rows are kept, so that both outcomes share one sample. The real data have one incomplete row. The new
    column ``technology`` is the technology centre, and ``examiner`` becomes an integer code.
    """
    rows = records.dropna().astype({"art_unit": "int64", "year": "int64", "approved": "int64"})
    rows = rows[rows["year"].between(rules["first_year"], rules["last_year"])]

    examiner_cases = rows.groupby("examiner")["year"].transform("size")
    rows = rows[examiner_cases >= rules["min_examiner_cases"]]
    if rows.empty:
        raise GmmlateError("The rules under patent.sample leave no application. Loosen them.")

    # The hundreds of an art unit's code name its technology centre.
    centre = rows["art_unit"] // 100
    is_pooled = centre.between(FIRST_POOLED_CENTRE, LAST_POOLED_CENTRE)
    rows = rows.assign(
        technology=centre.mask(is_pooled, FIRST_POOLED_CENTRE),
        examiner=rows.groupby("examiner").ngroup(),
    )
    return pd.DataFrame(rows).reset_index(drop=True)


def rescaled(as_given: pd.DataFrame, winsorise: float | None, transform: str) -> pd.DataFrame:
    """Return the sample with both outcomes winsorised at the quantile ``winsorise``, if any, and then transformed.

    The outcomes are ``citations`` and ``follow_on``, and ``transform`` is "none", "log1p", "asinh" or "positive".
    """
    outcomes = {name: scales.rescaled(as_given[name], winsorise, transform) for name in OUTCOMES}
    return as_given.assign(**outcomes)
