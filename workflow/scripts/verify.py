"""Hold a run's tables against results/expected/ for the rule verify, or store them there for the rule snapshot."""

from gmmlate.replication.running import snapshot
from gmmlate.replication.running.job import Job, say

job = Job(snakemake)
snapshot.require_real_data(job.params.missing)

if snakemake.rule == "snapshot":
    message = snapshot.store(**job.params.places, pictures=snakemake.input.get("pictures"))
else:
    message = snapshot.verify(**job.params.places)
say(message)
