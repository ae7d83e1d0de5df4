from gmmlate.replication.running.job import Job
from gmmlate.replication.atlas import trial

job = Job(snakemake)
streams, seed = job.streams(job.params.simulation), job.params.simulation["seed"]
job.save(draws=trial.simulate(job.load("sample"), job.tables(), job.published(), streams, seed))
