from gmmlate.replication.atlas import trial
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings, calibration = job.params.simulation, (job.load("sample"), job.tables(), job.published())
job.save(draws=trial.simulate(*calibration, job.streams(settings), settings["seed"], settings["designs"]))
