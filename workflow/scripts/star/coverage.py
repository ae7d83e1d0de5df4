from gmmlate.replication.job import Job
from gmmlate.replication.star import simulation

job = Job(snakemake)
job.save(coverage=simulation.coverage(job.load("draws")))
