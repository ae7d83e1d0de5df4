from gmmlate.replication.peer_check import peer_check
from gmmlate.replication.running.job import Job

job, checks = Job(snakemake), {}
for study, inference in job.params.inference.items():
    tables = job.tables(study)
    checks[study] = peer_check(tables[f"{study}_residualised"], tables["gmm"], inference)
job.save(**checks)
