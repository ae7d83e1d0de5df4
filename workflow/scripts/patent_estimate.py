from gmmlate.pipeline.job import running
from gmmlate.studies.patent import estimates

with running(snakemake) as job:
    job.save(estimates.headline(job.load("sample"), **job.params.design))
