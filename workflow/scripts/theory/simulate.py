from gmmlate.replication.job import Job
from gmmlate.replication.theory import simulation

job = Job(snakemake)
settings, level = job.params.settings, job.params.level
design = {"replications": settings["replications"], "n": settings["rows"], "seed": settings["seed"], "level": level}
job.save(j_test=simulation.j_test(**design), coverage=simulation.coverage(**design))
