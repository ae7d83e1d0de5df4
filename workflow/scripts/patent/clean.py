from gmmlate.replication.patent import cleaning, records
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings
rows = records.read(job.data_file, job.published(), job.params.stand_in_seed)
as_given = cleaning.sample(rows, settings["sample"])
job.save(records=rows, sample=cleaning.rescaled(as_given, settings["winsorise"], settings["transform"]))
