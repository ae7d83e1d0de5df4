"""Take the school-by-grade effects out of the score, the small-class indicator and each school's instrument."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
sample = job.load("sample")

job.save(columns=estimates.residualise(sample))
