from gmmlate.pipeline.job import running
from gmmlate.studies.star import simulation

with running(snakemake) as job:
    job.save({"coverage": simulation.coverage(job.chunks())})
