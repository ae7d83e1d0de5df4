from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.running.job import Job

job = Job(snakemake)
fits = estimates.fits(job.load("sample"), job.params.outcomes, job.params.specification)
headline = job.params.outcomes[0]
steps = policy.step_sensitivity(fits[headline], headline, **job.params.steps)
job.save(**policy.bounds(fits, **job.params.bounds), **steps)
