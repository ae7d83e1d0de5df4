from gmmlate.replication.running import snapshot
from gmmlate.replication.running.job import Job, say

snapshot.require_real(Job(snakemake).params.missing)
places, pictures = snakemake.params.places, snakemake.input.get("pictures")
say(snapshot.store(**places, pictures=pictures) if snakemake.rule == "snapshot" else snapshot.verify(**places))
