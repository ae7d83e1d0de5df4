"""The paper's two real designs for the benchmarks, each as a formula and a data frame, under the default config."""

from functools import cache
from pathlib import Path

import pandas as pd
import yaml

import gmmlate
from gmmlate.replication.patent import cleaning as patent_cleaning
from gmmlate.replication.patent import records as patent_records
from gmmlate.replication.running import sources
from gmmlate.replication.star import cleaning as star_cleaning
from gmmlate.replication.star import records as star_records

ROOT = Path(__file__).resolve().parents[1]
CONFIG = yaml.safe_load((ROOT / "config" / "config.yaml").read_text(encoding="utf-8"))

# The paper cuts the examiners' leniency into this many groups, which give six instruments.
LENIENCY_GROUPS = 7


def real_file(study: str) -> Path:
    """Return the path of the data file of "star" or "patent". If it is absent, stop and say where to put it."""
    path = sources.local_copy(study, CONFIG["data"][study], ROOT)
    if path is None:
        raise SystemExit(f"The benchmarks need the real data. {sources.where_to_put(study)}")
    return path


def read(study: str) -> pd.DataFrame:
    """Return the study's data as published."""
    return gmmlate.read(real_file(study))


@cache
def star_design() -> tuple[str, pd.DataFrame]:
    """Return the formula and the sample for STAR's mathematics scores."""
    records = star_records.from_dataverse(read("star"))
    sample = star_cleaning.sample(records, "math", CONFIG["star"]["sample"])
    return star_cleaning.FORMULA, sample


@cache
def patent_design() -> tuple[str, pd.DataFrame]:
    """Return the formula and the sample for the patent applicants' citations."""
    records = patent_records.from_file(read("patent"))
    sample = patent_cleaning.sample(records, CONFIG["patent"]["sample"])
    return patent_cleaning.formula("citations", LENIENCY_GROUPS), sample
