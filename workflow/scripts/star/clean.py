from gmmlate.replication.job import Job
from gmmlate.replication.star import cleaning

job = Job(snakemake)
job.save(sample=cleaning.sample(job.load("records"), job.params.outcome, job.params.rules))
