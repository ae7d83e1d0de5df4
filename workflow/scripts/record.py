from gmmlate.replication.job import Job
from gmmlate.replication.provenance import record

job = Job(snakemake)
job.save(record=record(job.params.config, job.params.data), config=job.params.config)
