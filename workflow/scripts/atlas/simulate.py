from gmmlate.replication.atlas import trial
from gmmlate.replication.job import Job

job = Job(snakemake)
streams, seed = job.streams(job.params.simulation), job.params.simulation["seed"]
job.save(draws=trial.simulate(job.load("sample"), job.tables(), job.published(), streams, seed))
