from gmmlate.replication.job import Job, say
from gmmlate.replication import snapshot

job = Job(snakemake)
snapshot.require_real(job.params.missing)
say(snapshot.store(**job.params.places, pictures=snakemake.input.pictures))
