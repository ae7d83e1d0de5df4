"""Tell a file's format from its first bytes and its extension."""

from dataclasses import dataclass
from pathlib import Path

from gmmlate.errors import GmmlateError

COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


@dataclass(frozen=True)
class Format:
    description: str
    module: str  # has load(request); imported on demand, since the format libraries are slow to import
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    has_tables: bool = False
    decompresses: bool = False  # its reader takes a compressed file as it is


TEXT = Format("a text table", "delimited", (".csv", ".tsv", ".txt", ".tab"), decompresses=True)
WORKBOOK = Format(
    "a workbook", "workbooks", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), True
)
STATA = Format("a Stata file", "stata_spss_sas", (".dta",), (b"<stata_dta>",))
SPSS = Format("an SPSS file", "stata_spss_sas", (".sav", ".zsav"), (b"$FL2", b"$FL3"))
SAS = Format("a SAS file", "stata_spss_sas", (".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",))
SAS_TRANSPORT = Format("a SAS transport file", "stata_spss_sas", (".xpt", ".xport"), (b"HEADER RECORD***",))
R = Format("an R file", "r_files", (".rda", ".rdata", ".rds"), (b"RDX2\n", b"RDX3\n"), True, decompresses=True)
PARQUET = Format("a Parquet file", "parquet", (".parquet", ".pq"), (b"PAR1\x15",))
FORMATS = (TEXT, WORKBOOK, STATA, SPSS, SAS, SAS_TRANSPORT, R, PARQUET)


def by_name(name: str) -> Format | None:
    name = name.lower()
    name = name.rpartition(".")[0] if name.endswith(COMPRESSED) else name
    return next((known for known in FORMATS if name.endswith(known.extensions)), None)


def identify(path: Path) -> Format:
    """A signature outranks the extension, because files get renamed."""
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise GmmlateError("The file is empty. Export or download it again.")
    if (named := by_name(path.name)) is None:
        extensions = ", ".join(extension for known in FORMATS for extension in known.extensions)
        is_packed = path.name.lower().endswith((*COMPRESSED, ".zip", ".7z", ".rar", ".tar", ".tgz"))
        fix = "Unpack it" if is_packed else "Rename or export it"
        raise GmmlateError(f"The extension '{path.suffix}' names no known format. {fix} to one of {extensions}.")
    return next((known for known in FORMATS if start.startswith(known.signatures)), named)
