from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit

job = Job(snakemake)
job.save(**audit.summarise(job.load("draws"), job.load("sample"), job.params.inference))
