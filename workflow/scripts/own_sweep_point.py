from gmmlate.replication.own import fitting
from gmmlate.replication.running.job import Job
from gmmlate.replication.sweeps import estimates

job = Job(snakemake)
settings = job.params.settings
job.save(estimates=estimates.or_refusal(lambda: fitting.main_estimates(job.data_file, settings, settings["level"])))
