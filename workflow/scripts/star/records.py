from gmmlate.replication.job import Job
from gmmlate.replication.star import records

job = Job(snakemake)
job.save(records=records.read(job.params.source["path"]))
