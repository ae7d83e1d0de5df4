from gmmlate.replication.job import Job
from gmmlate.replication.patent import calibration, simulation

job = Job(snakemake)
params, population = job.params, calibration.calibrated(job.published())
streams, draws = job.streams(params.simulation), params.simulation["draws"]
job.save(draws=simulation.replicate(population, streams, params.inference, params.caps, params.steps, draws))
