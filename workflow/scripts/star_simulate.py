from gmmlate.pipeline.job import running
from gmmlate.studies.star import calibration, simulation

with running(snakemake) as job:
    population, settings = calibration.Population.of(job.load("sample"), **job.tables()), job.params.simulation
    options = job.params.policy | {"blocks": settings["blocks"], "seed": settings["seed"]}
    job.save({"draws": simulation.replicate(population, job.replications(settings), job.params.inference, **options)})
