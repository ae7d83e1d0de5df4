"""Tell a file's format from its first bytes and its extension."""

from dataclasses import dataclass
from pathlib import Path

from gmmlate.errors import GmmlateError


@dataclass(frozen=True)
class Format:
    description: str
    module: str  # has load(request); imported on demand, since the format libraries are slow to import
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    has_tables: bool = False


TEXT = Format("a text table", "delimited", (".csv", ".tsv", ".txt", ".tab"))
WORKBOOK = Format(
    "a workbook", "workbooks", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), True
)
STATA = Format("a Stata file", "stata_spss", (".dta",), (b"<stata_dta>",))
SPSS = Format("an SPSS file", "stata_spss", (".sav", ".zsav"), (b"$FL2", b"$FL3"))
R = Format("an R file", "r_files", (".rda", ".rdata", ".rds"), (b"RDX2\n", b"RDX3\n"), True)
PARQUET = Format("a Parquet file", "parquet", (".parquet", ".pq"), (b"PAR1\x15",))
FORMATS = (TEXT, WORKBOOK, STATA, SPSS, R, PARQUET)


def identify(path: Path) -> Format:
    """A signature outranks the extension, because files get renamed."""
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise GmmlateError("The file is empty. Export or download it again.")
    name = path.name.lower()
    by_name = TEXT if name.removesuffix(".gz").endswith(TEXT.extensions) else None
    by_name = by_name or next((known for known in FORMATS if name.endswith(known.extensions)), None)
    if by_name is None:
        extensions = ", ".join(extension for known in FORMATS for extension in known.extensions)
        fix = "Unpack it" if name.endswith((".zip", ".gz", ".bz2", ".xz", ".7z")) else "Rename or export it"
        raise GmmlateError(f"The extension '{path.suffix}' names no known format. {fix} to one of {extensions}.")
    return next((known for known in FORMATS if start.startswith(known.signatures)), by_name)
