"""Read the STAR records or their stand-in, choose the sample, and calibrate the simulations to it."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import calibration, cleaning, records

job = Job(snakemake)
settings = job.params.settings

# Without a data file, the records come from the public extract mlmRev::star.
all_records = records.read(job.data_file)
sample = cleaning.sample(all_records, settings["outcome"], settings["sample"])
calibration_tables = calibration.calibrate(sample)
job.save(records=all_records, sample=sample, **calibration_tables)
