"""Compute the coverage of the compensatory policy's intervals, over all chunks of the Monte Carlo.

The paper's standard error for the equally weighted average is larger than ours. So the coverage is also computed with
every simulated standard error multiplied by the ratio of the two.
"""

from gmmlate.replication import scoreboard
from gmmlate.replication.running.job import Job
from gmmlate.replication.star import simulation

job = Job(snakemake)
draws = job.load("draws")
coverage = simulation.coverage(draws)

estimators = job.load("estimators").set_index("estimator")
our_std_error = estimators.loc["ew_ate", "std_error"]
published_std_error = job.published_numbers()["star.se.ew_ate"]
coverage_rescaled = simulation.coverage_if_rescaled(draws, published_std_error / our_std_error)

# The published standard error says nothing of another sample or of other conventions, so those get no rows.
standing = scoreboard.standing("star", job.params.settings, job.params.source)
if not standing.is_comparable:
    coverage_rescaled = coverage_rescaled.head(0)

job.save(coverage=coverage, coverage_rescaled=coverage_rescaled)
