from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit, calibration

job = Job(snakemake)
population = calibration.calibrated(job.load("sample"), job.tables())
job.save(draws=audit.replicate(population, job.streams(job.params.simulation), job.params.inference))
