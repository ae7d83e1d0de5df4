from gmmlate.replication.running.job import Job
from gmmlate.replication.patent import cleaning, records

job = Job(snakemake)
rows, settings = records.read(job.params.source["path"], job.published(), job.params.stand_in_seed), job.params.settings
as_given = cleaning.sample(rows, settings["sample"])
job.save(records=rows, sample=cleaning.rescaled(as_given, settings["winsorise"], settings["transform"]))
