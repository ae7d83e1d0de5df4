"""Estimate 2SLS and the three efficient GMM estimators from residualised columns, for star_gmm and patent_gmm."""

from gmmlate.replication import stages
from gmmlate.replication.running.job import Job

job = Job(snakemake)
columns = job.load("columns")

fit = stages.fit(columns, job.params.inference)
job.save(**stages.gmm(fit))
