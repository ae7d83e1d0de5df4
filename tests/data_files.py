"""The one way for a test to get a published data file, so that CI knows which to fetch."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# .ci/fetch gets these, and a test holds it to that.
NEEDED = ("STAR_Students.RData", "fhl.rda", "stevenson.rda", "gelbach.dta")


def find(name):
    """None where the file is absent."""
    assert name in NEEDED, f"CI does not fetch {name}. Have .ci/fetch get it, and list it in tests/data_files.py."
    folders = [os.environ.get("GMMLATE_DATA"), ROOT / "resources/raw", ROOT.parent / "shared/data"]
    return next(filter(Path.is_file, (Path(folder).expanduser() / name for folder in folders if folder)), None)
