from gmmlate.pipeline.job import running
from gmmlate.studies.patent import calibration, simulation

with running(snakemake) as job:
    population, settings = calibration.Population.of(job.published()), job.params.coverage
    options = job.params.options | {"draws": settings["draws"], "seed": settings["seed"]}
    job.save({"draws": simulation.replicate(population, job.replications(settings), job.params.inference, **options)})
