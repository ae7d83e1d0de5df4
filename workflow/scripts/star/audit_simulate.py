"""Run one chunk of the Monte Carlo for STAR's standard errors and J test, at the sample's own size."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit, calibration

job = Job(snakemake)
population = calibration.calibrated(job.load("sample"), job.load_tables("calibration"))

streams = job.random_streams(job.params.simulation)
draws = audit.replicate(population, streams, job.params.inference)
job.save(draws=draws)
