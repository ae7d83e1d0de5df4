from gmmlate.replication.running.job import Job
from gmmlate.replication.running.provenance import record

job = Job(snakemake)
job.save(record=record(job.params.config, job.params.data), config=job.params.config)
