from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit, simulation

job = Job(snakemake)
audited = audit.summarise(job.load("audit"), job.load("sample"), job.params.inference)
job.save(coverage=simulation.coverage(job.load("draws")), **audited)
