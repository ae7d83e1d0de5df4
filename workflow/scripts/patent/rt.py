from gmmlate.replication.job import Job
from gmmlate.replication.patent import estimates

job = Job(snakemake)
job.save(**estimates.rt(job.load("sample"), **job.params.specification, gmm=job.tables()))
