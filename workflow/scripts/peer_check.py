"""Fit each study's residualised columns with linearmodels, and fail if its numbers are not ours."""

from gmmlate.replication.peer_check import peer_check
from gmmlate.replication.running.job import Job

job = Job(snakemake)

checks = {}
for study, inference in job.params.inference.items():
    tables = job.load_tables(study)
    columns = tables[f"{study}_residualised"]
    checks[study] = peer_check(columns, tables["gmm"], inference)
job.save(**checks)
