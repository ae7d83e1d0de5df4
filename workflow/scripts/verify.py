from gmmlate.replication.running.job import Job, say
from gmmlate.replication.running import snapshot

snapshot.require_real(Job(snakemake).params.missing)
places, pictures = snakemake.params.places, snakemake.input.get("pictures")
say(snapshot.store(**places, pictures=pictures) if snakemake.rule == "snapshot" else snapshot.verify(**places))
