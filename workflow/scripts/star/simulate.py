"""Run one chunk of the Monte Carlo for the intervals of the compensatory policy's effect."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import calibration, simulation

job = Job(snakemake)
settings = job.params.simulation
policy = job.params.policy
population = calibration.calibrated(job.load("sample"), job.load_tables("calibration"))

draws = simulation.replicate(
    population,
    job.random_streams(settings),
    job.params.inference,
    shares=policy["shares"],
    splits=policy["splits"],
    blocks=settings["blocks"],
)
job.save(draws=draws)
