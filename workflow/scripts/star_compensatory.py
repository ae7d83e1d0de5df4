from gmmlate.pipeline.job import running
from gmmlate.studies.star import estimates

with running(snakemake) as job:
    job.save(estimates.compensatory(job.load("sample"), job.params.inference, **job.params.policy))
