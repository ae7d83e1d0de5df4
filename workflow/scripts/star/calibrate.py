from gmmlate.replication.running.job import Job
from gmmlate.replication.star import calibration

job = Job(snakemake)
job.save(**calibration.calibrate(job.load("sample")))
