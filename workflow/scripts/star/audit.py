"""Hold STAR's standard errors against the simulated estimates' spread, and compute the J test's size."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit

job = Job(snakemake)
draws = job.load("draws")
sample = job.load("sample")

job.save(**audit.summarise(draws, sample, job.params.inference))
