"""Typeset the report from the prose in paper/ and the run's tables and figures."""

from pathlib import Path
from tempfile import TemporaryDirectory

from gmmlate.replication.paper import manuscript
from gmmlate.replication.paper.typeset import typeset
from gmmlate.replication.running.job import Job, say

job = Job(snakemake)

# Each file goes under the name by which the LaTeX refers to it.
files = {}
for name, source in zip(job.params.names, snakemake.input.sources, strict=True):
    files[name] = Path(source)
for exhibit in snakemake.input.exhibits:
    path = Path(exhibit)
    folder = "figures" if path.suffix == ".pdf" else "tables"
    files[f"{folder}/{path.name}"] = path

with TemporaryDirectory() as scratch:
    manuscript_files = manuscript.assemble(files, job.params.studies, job.params.sweeps, Path(scratch))
    pdf = typeset(manuscript_files, job.params.engine, say)
job.save(pdf=pdf)
