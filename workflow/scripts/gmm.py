from gmmlate.replication import stages
from gmmlate.replication.running.job import Job

job = Job(snakemake)
job.save(**stages.gmm(stages.fit(job.load("columns"), job.params.inference)))
