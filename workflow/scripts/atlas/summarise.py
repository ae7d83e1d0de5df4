from gmmlate.replication.atlas import summary
from gmmlate.replication.running.job import Job

job = Job(snakemake)
job.save(**summary.summarise(job.load("draws"), job.tables("stored")))
