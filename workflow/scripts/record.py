"""Write what the run was made from to run.json, and its whole config to config.json."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.running.provenance import run_record

job = Job(snakemake)
config = job.params.config

record = run_record(config, job.params.data)
job.save(record=record, config=config)
