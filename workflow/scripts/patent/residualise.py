from gmmlate.replication.patent import estimates
from gmmlate.replication.running.job import Job

job = Job(snakemake)
job.save(columns=estimates.residualise(job.load("sample"), job.params.outcome, job.params.groups))
