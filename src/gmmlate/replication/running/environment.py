"""Describe the one conda environment that all jobs share under `snakemake --software-deployment-method conda`."""

from pathlib import Path

from gmmlate.replication.running import fingerprints, storage

FOLDER = Path(".snakemake", "environments")

# This many hexadecimal digits of the pins' hash name an environment file.
NAME_LENGTH = 12


def conda_file(requirements: Path) -> Path:
    """Return the path of an environment file that lists every pin in ``requirements``, and write it if it is new.

    Snakemake knows an environment by the text of its file. One that only pointed to requirements.txt would keep its
    old packages after a pin had changed.
    """
    name = fingerprints.file_hash(requirements)[:NAME_LENGTH]
    path = FOLDER.absolute() / f"{name}.yaml"
    if path.is_file():
        return path

    lines = requirements.read_text(encoding="utf-8").splitlines()
    pins = [line for line in lines if line.strip() and not line.startswith("#")]
    environment = {
        "channels": ["conda-forge"],
        "dependencies": ["python=3.11", "pip", {"pip": pins}],
    }
    # This writes JSON, which is valid YAML too.
    storage.save(environment, path)
    return path
