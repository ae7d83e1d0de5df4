from gmmlate.replication import scoreboard
from gmmlate.replication.running.job import Job
from gmmlate.replication.star import simulation

job = Job(snakemake)
draws = job.load("draws")
our_error = job.load("estimators").set_index("estimator")["std_error"]["ew_ate"]
rescaled = simulation.coverage_if_rescaled(draws, job.published()["star.se.ew_ate"] / our_error)
# The published standard error says nothing of another sample or of other conventions.
is_comparable = scoreboard.standing("star", job.params.settings, job.params.source).is_comparable
job.save(coverage=simulation.coverage(draws), coverage_rescaled=rescaled if is_comparable else rescaled[:0])
