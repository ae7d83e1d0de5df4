from gmmlate.replication.running.job import Job
from gmmlate.replication import stages

job = Job(snakemake)
job.save(**stages.gmm(job.load("columns"), job.params.inference))
