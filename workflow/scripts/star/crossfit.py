"""Estimate the compensatory policy's effect, with its weights and the schools' effects from different students."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
sample = job.load("sample")

job.save(**estimates.compensatory(sample, job.params.inference, **job.params.policy))
