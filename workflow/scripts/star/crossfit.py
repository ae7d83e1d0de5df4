from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
job.save(**estimates.compensatory(job.load("sample"), job.params.inference, **job.params.policy))
