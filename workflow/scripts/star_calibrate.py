from gmmlate.pipeline.job import running
from gmmlate.studies.star import calibration

with running(snakemake) as job:
    job.save(calibration.calibrate(job.load("sample")))
