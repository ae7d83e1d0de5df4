"""Run one chunk of the Monte Carlo for the confidence regions of the staircase policy's bounds."""

from gmmlate.replication.patent import calibration, simulation
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.simulation
inference = job.params.inference
caps, steps_to_compare, run_step = job.params.regions
population = calibration.calibrated(job.published_numbers())

# Each kind of region starts the random streams anew, so both see the same samples and the same multipliers.
paper_draws = simulation.replicate(
    population,
    job.random_streams(settings),
    inference,
    caps=caps,
    steps=steps_to_compare,
    draws=settings["draws"],
)
hull_draws = simulation.replicate_hull(
    population,
    job.random_streams(settings),
    inference,
    caps=caps,
    step=run_step,
    draws=settings["draws"],
)
job.save(draws=paper_draws, hull=hull_draws)
