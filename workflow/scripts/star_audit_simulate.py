from gmmlate.pipeline.job import running
from gmmlate.studies.star import audit, calibration

with running(snakemake) as job:
    population, settings = calibration.Population.of(job.load("sample"), **job.tables()), job.params.audit
    draws = audit.replicate(population, job.replications(settings), job.params.inference, seed=settings["seed"])
    job.save({"draws": draws})
