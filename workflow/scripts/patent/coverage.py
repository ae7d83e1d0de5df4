"""Compute the coverage of the paper's confidence regions and of the library's hull, over all chunks."""

from gmmlate.replication.patent import simulation
from gmmlate.replication.running.job import Job

job = Job(snakemake)
paper_draws = job.load("draws")
hull_draws = job.load("hull")

job.save(
    coverage=simulation.coverage(paper_draws),
    coverage_slice=simulation.first_replications(paper_draws),
    hull_coverage=simulation.coverage(hull_draws),
    hull_coverage_slice=simulation.first_replications(hull_draws),
)
