from gmmlate.replication.job import Job
from gmmlate.replication.patent import records

job = Job(snakemake)
job.save(records=records.read(job.params.source["path"], job.published(), job.params.stand_in_seed))
