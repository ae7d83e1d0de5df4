from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
job.save(columns=estimates.residualise(job.load("sample")))
