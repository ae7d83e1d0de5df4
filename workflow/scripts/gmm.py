from gmmlate.replication import stages
from gmmlate.replication.job import Job

job = Job(snakemake)
job.save(**stages.gmm(job.load("columns"), job.params.inference))
