"""The formats that can be read, and how to tell a file's format from its extension and its first bytes."""

from dataclasses import dataclass
from pathlib import Path

from gmmlate.errors import GmmlateError

# One of these may follow a format's own extension, as in "data.csv.gz".
_COMPRESSION_EXTENSIONS = (".gz", ".bz2", ".xz", ".zst")

# A file with one of these that names no format needs to be unpacked, and not renamed.
_ARCHIVE_EXTENSIONS = (*_COMPRESSION_EXTENSIONS, ".zip", ".7z", ".rar", ".tar", ".tgz")

# No signature of a format or of a compression is longer than this.
SIGNATURE_BYTES = 16


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes:
        description: What messages call such a file.
        reader_module: The module in this package whose ``load(request)`` reads it. It is imported on demand, since
            the libraries behind the readers are slow to import.
        extensions: Its extensions, in lower case.
        signatures: The bytes with which such a file may start.
        may_hold_several_tables: Whether a user may pick a sheet or a data frame in it, by the option ``table``.
        reader_decompresses: Whether its reader takes a compressed file as it is, and needs no unpacked copy.
    """

    description: str
    reader_module: str
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    may_hold_several_tables: bool = False
    reader_decompresses: bool = False


TEXT = Format(
    description="a text table",
    reader_module="delimited",
    extensions=(".csv", ".tsv", ".txt", ".tab"),
    reader_decompresses=True,
)
WORKBOOK = Format(
    description="a workbook",
    reader_module="workbooks",
    extensions=(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    # An .xls file is a compound document, and the others are zip archives.
    signatures=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    may_hold_several_tables=True,
)
STATA = Format(
    description="a Stata file",
    reader_module="stata_spss_sas",
    extensions=(".dta",),
    signatures=(b"<stata_dta>",),
)
SPSS = Format(
    description="an SPSS file",
    reader_module="stata_spss_sas",
    extensions=(".sav", ".zsav"),
    signatures=(b"$FL2", b"$FL3"),
)
SAS = Format(
    description="a SAS file",
    reader_module="stata_spss_sas",
    extensions=(".sas7bdat",),
    signatures=(bytes(12) + b"\xc2\xea\x81\x60",),
)
SAS_TRANSPORT = Format(
    description="a SAS transport file",
    reader_module="stata_spss_sas",
    extensions=(".xpt", ".xport"),
    signatures=(b"HEADER RECORD***",),
)
R = Format(
    description="an R file",
    reader_module="r_files",
    extensions=(".rda", ".rdata", ".rds"),
    signatures=(b"RDX2\n", b"RDX3\n"),
    may_hold_several_tables=True,
    reader_decompresses=True,
)
PARQUET = Format(
    description="a Parquet file",
    reader_module="parquet",
    extensions=(".parquet", ".pq"),
    signatures=(b"PAR1\x15",),
)
FORMATS = (TEXT, WORKBOOK, STATA, SPSS, SAS, SAS_TRANSPORT, R, PARQUET)


def format_by_extension(file_name: str) -> Format | None:
    """Return the format that a file's extension names, or None. A final ".gz" or the like is ignored."""
    name = file_name.lower()
    if name.endswith(_COMPRESSION_EXTENSIONS):
        name = name.rpartition(".")[0]
    for file_format in FORMATS:
        if name.endswith(file_format.extensions):
            return file_format
    return None


def identify_format(path: Path) -> Format:
    """Return the format of a file.

    The extension must name some format. The file's first bytes outrank it, because files get renamed.
    """
    with path.open("rb") as file:
        first_bytes = file.read(SIGNATURE_BYTES)
    if not first_bytes:
        raise GmmlateError("The file is empty. Export or download it again.")

    named_format = format_by_extension(path.name)
    if named_format is None:
        raise _unknown_extension_error(path)
    for file_format in FORMATS:
        if first_bytes.startswith(file_format.signatures):
            return file_format
    return named_format


def _unknown_extension_error(path: Path) -> GmmlateError:
    """Return the error for a file whose extension names no format."""
    extensions: list[str] = []
    for file_format in FORMATS:
        extensions.extend(file_format.extensions)
    is_archive = path.name.lower().endswith(_ARCHIVE_EXTENSIONS)
    advice = "Unpack it" if is_archive else "Rename or export it"
    return GmmlateError(
        f"The extension '{path.suffix}' names no known format. {advice} to one of {', '.join(extensions)}."
    )
