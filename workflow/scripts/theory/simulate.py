"""Simulate the J test's size and local power, and each interval's coverage, in a population of known estimands."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.theory import simulation

job = Job(snakemake)
settings = job.params.settings
experiment = {
    "n": settings["rows"],
    "replications": settings["replications"],
    "seed": settings["seed"],
    "level": settings["level"],
}

j_test = simulation.j_test(**experiment)
coverage = simulation.coverage(**experiment)
job.save(j_test=j_test, coverage=coverage)
