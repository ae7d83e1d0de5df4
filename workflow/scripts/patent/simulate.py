from gmmlate.replication.patent import calibration, simulation
from gmmlate.replication.running.job import Job

job = Job(snakemake)
population, inference, settings = calibration.calibrated(job.published()), job.params.inference, job.params.simulation
caps, steps, step = job.params.regions
job.save(
    draws=simulation.replicate(population, job.streams(settings), inference, caps, steps, settings["draws"]),
    hull=simulation.replicate_hull(population, job.streams(settings), inference, caps, step, settings["draws"]),
)
