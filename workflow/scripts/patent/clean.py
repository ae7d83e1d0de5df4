"""Read the patent applications or simulate their stand-in, and choose the sample."""

from gmmlate.replication.patent import cleaning, records
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings

# Without a data file, the applications are drawn from a population calibrated to the paper's published numbers.
applications = records.read(job.data_file, job.published_numbers(), job.params.stand_in_seed)
unscaled_sample = cleaning.sample(applications, settings["sample"])
sample = cleaning.rescaled(unscaled_sample, settings["winsorise"], settings["transform"])
job.save(records=applications, sample=sample)
