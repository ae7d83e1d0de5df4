from gmmlate.replication.job import Job
from gmmlate.replication.patent import cleaning

job = Job(snakemake)
job.save(sample=cleaning.rescaled(cleaning.sample(job.load("records"), job.params.rules), *job.params.scale))
