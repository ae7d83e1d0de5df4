"""Estimate each instrument's Wald ratio from a study's residualised columns, for star_wald and patent_wald."""

from gmmlate.replication import stages
from gmmlate.replication.running.job import Job

job = Job(snakemake)
columns = job.load("columns")

fit = stages.fit(columns, job.params.inference)
job.save(**stages.wald(fit))
