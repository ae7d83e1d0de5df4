"""The two real designs, each as a formula and a data frame, under the default config."""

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


def real_file(study: str) -> Path:
    path = sources.local_copy(study, CONFIG["data"][study], ROOT)
    if path is None:
        raise SystemExit(f"The benchmarks need the real data. {sources.where_to_put(study)}")
    return path


def read(study: str) -> pd.DataFrame:
    return gmmlate.read(real_file(study))


@cache
def star_design() -> tuple[str, pd.DataFrame]:
    records = star_records.from_dataverse(read("star"))
    return star_cleaning.FORMULA, star_cleaning.sample(records, "math", CONFIG["star"]["sample"])


@cache
def patent_design() -> tuple[str, pd.DataFrame]:
    records = patent_records.from_file(read("patent"))
    return patent_cleaning.formula("citations", 7), patent_cleaning.sample(records, CONFIG["patent"]["sample"])
