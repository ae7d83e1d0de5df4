from gmmlate.replication.job import Job
from gmmlate.replication.patent import simulation

job = Job(snakemake)
draws = job.load("draws")
job.save(coverage=simulation.coverage(draws), coverage_slice=simulation.first_replications(draws))
