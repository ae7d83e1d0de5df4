from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
sample, inference = job.load("sample"), job.params.inference
policy = estimates.compensatory(sample, inference, **job.params.policy)
job.save(**estimates.rt(sample, inference, job.tables()), **policy)
