"""Estimate STAR's main table at one point of a sweep, or keep why it cannot be."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.sweeps.estimates import estimate_star, estimates_or_refusal

job = Job(snakemake)
records = job.load("records")

estimates = estimates_or_refusal(lambda: estimate_star(records, job.params.settings))
job.save(estimates=estimates)
