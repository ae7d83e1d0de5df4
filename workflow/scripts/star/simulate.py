from gmmlate.replication.running.job import Job
from gmmlate.replication.star import audit, calibration, simulation

job = Job(snakemake)
params, population = job.params, calibration.calibrated(job.load("sample"), job.tables())
streams, blocks = job.streams(params.simulation), params.simulation["blocks"]
job.save(
    draws=simulation.replicate(population, streams, params.inference, **params.policy, blocks=blocks),
    audit=audit.replicate(population, job.streams(params.audit), params.inference),
)
