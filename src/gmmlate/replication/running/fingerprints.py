"""Hash the code and the data that a job rests on.

Snakemake reruns a job when one of its params changes. So a hash among a rule's params reruns the rule when a file's
content changes, whatever the file's date and folder.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import gmmlate

PACKAGE = Path(gmmlate.__file__).parent

# The code in this folder makes the tables, the figures and the prose. No estimate or simulation rests on it.
PRESENTATION = PACKAGE / "replication" / "paper"


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def combined_hash(paths: Iterable[Path]) -> str:
    """Return one hash of the files' names and contents.

    It depends neither on their order nor on their folders. A path that is no file is skipped.
    """
    lines = [f"{path.name} {file_hash(path)}" for path in paths if path.is_file()]
    listing = "\n".join(sorted(lines))
    return hashlib.sha256(listing.encode()).hexdigest()


def code_hash(root: Path, *, with_presentation: bool) -> str:
    """Return one hash of the library, the workflow, the pinned requirements and the paper's published numbers.

    Snakemake watches a rule's script, but not the modules that the script imports.

    Args:
        root: The folder that holds the Snakefile.
        with_presentation: Whether the code that makes the tables, the figures and the prose counts too.
    """
    library = list(PACKAGE.rglob("*.py"))
    if not with_presentation:
        library = [path for path in library if PRESENTATION not in path.parents]
    files = [
        *library,
        root / "Snakefile",
        *root.glob("workflow/rules/*.smk"),
        *root.glob("workflow/scripts/**/*.py"),
        root / "requirements.txt",
        root / "config/published.csv",
    ]
    return combined_hash(files)
