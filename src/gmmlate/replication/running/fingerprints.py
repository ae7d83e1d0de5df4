"""Hashes of what a job rests on. As a rule's params, they rerun it when the content changes, whatever the dates."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import gmmlate

PACKAGE = Path(gmmlate.__file__).parent
PRESENTATION = PACKAGE / "replication" / "paper"


def of_file(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def of_files(paths: Iterable[Path]) -> str:
    """Return one hash of the files' names and contents, which does not depend on where they lie."""
    lines = sorted(f"{path.name} {of_file(path)}" for path in paths if path.is_file())
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def of_code(root: Path, *, with_presentation: bool) -> str:
    """Return the hash of the library, the workflow and the pins. Snakemake itself does not see a script's imports."""
    library = [path for path in PACKAGE.rglob("*.py") if with_presentation or PRESENTATION not in path.parents]
    workflow = [root / "Snakefile", *root.glob("workflow/rules/*.smk"), *root.glob("workflow/scripts/**/*.py")]
    return of_files([*library, *workflow, root / "requirements.txt", root / "config/published.csv"])
