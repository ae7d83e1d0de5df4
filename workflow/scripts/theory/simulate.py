from gmmlate.replication.running.job import Job
from gmmlate.replication.theory import simulation

job = Job(snakemake)
settings = job.params.settings
design = {"n": settings["rows"]} | {key: settings[key] for key in ("replications", "seed", "level")}
job.save(j_test=simulation.j_test(**design), coverage=simulation.coverage(**design))
