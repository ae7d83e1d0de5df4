from gmmlate.replication.job import Job
from gmmlate.replication.patent import estimates

job = Job(snakemake)
job.save(examiners=estimates.on_examiners(job.load("sample"), job.params.outcome, job.params.level))
