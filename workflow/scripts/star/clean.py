from gmmlate.replication.running.job import Job
from gmmlate.replication.star import cleaning, records

job = Job(snakemake)
rows = records.read(job.params.source["path"])
job.save(records=rows, sample=cleaning.sample(rows, job.params.settings["outcome"], job.params.settings["sample"]))
