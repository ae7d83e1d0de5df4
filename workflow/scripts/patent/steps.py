from gmmlate.replication.running.job import Job
from gmmlate.replication.patent import estimates, policy

job = Job(snakemake)
fit = estimates.fit(job.load("sample"), **job.params.specification)
job.save(**policy.step_sensitivity(fit, job.params.specification["outcome"], **job.params.steps))
