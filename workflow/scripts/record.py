from gmmlate.pipeline.job import running
from gmmlate.pipeline.record import record

with running(snakemake) as job:
    job.save({"record": record(job.params.config, job.params.data), "config": job.params.config})
