from gmmlate.pipeline import snapshot
from gmmlate.pipeline.job import running

with running(snakemake) as job:
    snapshot.require_real(job.params.missing)
    job.say(snapshot.verify(**job.params.places))
