from gmmlate.pipeline.job import running
from gmmlate.studies.star import audit

with running(snakemake) as job:
    job.save(audit.summarise(job.chunks(), job.load("sample"), job.params.inference))
