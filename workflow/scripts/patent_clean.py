from gmmlate.pipeline.job import running
from gmmlate.studies.patent import cleaning

with running(snakemake) as job:
    job.save({"sample": cleaning.sample(job.load("records"), job.params.rules)})
