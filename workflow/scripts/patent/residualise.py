"""Take the art-unit-by-year effects out of the outcome, approval and each threshold of leniency."""

from gmmlate.replication.patent import estimates
from gmmlate.replication.running.job import Job

job = Job(snakemake)
sample = job.load("sample")

columns = estimates.residualise(sample, job.params.outcome, job.params.groups)
job.save(columns=columns)
