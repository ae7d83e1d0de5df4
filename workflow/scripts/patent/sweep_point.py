from gmmlate.replication.running.job import Job
from gmmlate.replication.sweeps import estimates

job = Job(snakemake)
job.save(estimates=estimates.or_refusal(lambda: estimates.of_patents(job.load("records"), job.params.settings)))
