from gmmlate.replication.job import Job
from gmmlate.replication.patent import appendix

job = Job(snakemake)
job.save(**appendix.appendix(job.load("sample"), **job.params.specification, j_groups=job.params.j_groups))
