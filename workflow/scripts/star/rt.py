from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
job.save(**estimates.rt(job.load("sample"), job.load("columns"), job.params.inference, job.tables()))
