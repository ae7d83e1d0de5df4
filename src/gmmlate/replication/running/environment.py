"""The conda environment of the jobs, for `snakemake --software-deployment-method conda`."""

from pathlib import Path

from gmmlate.replication.running import fingerprints, storage

FOLDER = Path(".snakemake", "environments")


def conda_file(requirements: Path) -> Path:
    """Write an environment file that lists every pin, and return its path.

    Snakemake knows an environment by the text of its file. One that only pointed to requirements.txt would keep its
    old packages after a pin had changed.
    """
    path = FOLDER.absolute() / f"{fingerprints.of_file(requirements)[:12]}.yaml"
    if not path.is_file():
        lines = requirements.read_text(encoding="utf-8").splitlines()
        pins = [line for line in lines if line.strip() and not line.startswith("#")]
        storage.save({"channels": ["conda-forge"], "dependencies": ["python=3.11", "pip", {"pip": pins}]}, path)
    return path
