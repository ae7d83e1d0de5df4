"""Bound the staircase policy's effect on each outcome, with confidence regions."""

from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.running.job import Job

job = Job(snakemake)
outcomes = job.params.outcomes
fits = estimates.fits(job.load("sample"), outcomes, job.params.specification)

headline_outcome = outcomes[0]
regions_by_step = policy.step_sensitivity(fits[headline_outcome], headline_outcome, **job.params.steps)
bounds = policy.bounds(fits, **job.params.bounds)
job.save(**bounds, **regions_by_step)
