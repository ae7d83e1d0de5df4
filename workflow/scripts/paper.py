from pathlib import Path
from tempfile import TemporaryDirectory

from gmmlate.replication.paper import manuscript
from gmmlate.replication.paper.typeset import typeset
from gmmlate.replication.running.job import Job, say

job = Job(snakemake)
files = dict(zip(job.params.names, map(Path, snakemake.input.sources), strict=True))
for path in map(Path, snakemake.input.exhibits):
    files[f"{'figures' if path.suffix == '.pdf' else 'tables'}/{path.name}"] = path
with TemporaryDirectory() as scratch:
    sources = manuscript.assemble(files, job.params.studies, job.params.sweeps, Path(scratch))
    pdf = typeset(sources, job.params.engine, say)
job.save(pdf=pdf)
