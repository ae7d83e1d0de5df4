from gmmlate.replication.running.job import Job
from gmmlate.replication.star import calibration, simulation

job = Job(snakemake)
settings = job.params.simulation
population = calibration.calibrated(job.load("sample"), job.tables())
draws = simulation.replicate(
    population, job.streams(settings), job.params.inference, **job.params.policy, blocks=settings["blocks"]
)
job.save(draws=draws)
