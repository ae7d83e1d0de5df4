from gmmlate.replication.running.job import Job
from gmmlate.replication.atlas import summary

job = Job(snakemake)
job.save(**summary.summarise(job.load("draws"), job.tables("stored")))
