from gmmlate.replication.running.job import Job
from gmmlate.replication.star import calibration, cleaning, records

job = Job(snakemake)
rows = records.read(job.data_file)
sample = cleaning.sample(rows, job.params.settings["outcome"], job.params.settings["sample"])
job.save(records=rows, sample=sample, **calibration.calibrate(sample))
