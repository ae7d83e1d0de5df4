"""Add Representativeness Targeting to STAR's main table, and keep the sample's counts and warnings."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import estimates

job = Job(snakemake)
sample = job.load("sample")
columns = job.load("columns")
gmm_tables = job.load_tables("gmm")

job.save(**estimates.rt(sample, columns, job.params.inference, gmm_tables))
