from gmmlate.replication.patent import simulation
from gmmlate.replication.running.job import Job

job = Job(snakemake)
draws = {"coverage": job.load("draws"), "hull_coverage": job.load("hull")}
slices = {f"{name}_slice": simulation.first_replications(rows) for name, rows in draws.items()}
job.save(**{name: simulation.coverage(rows) for name, rows in draws.items()}, **slices)
