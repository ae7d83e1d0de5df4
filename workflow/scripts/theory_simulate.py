from gmmlate.pipeline.job import running
from gmmlate.studies.theory import simulation

with running(snakemake) as job:
    settings = job.params.settings
    options = {
        "replications": settings["replications"],
        "n": settings["rows"],
        "seed": settings["seed"],
        "level": job.params.level,
    }
    job.save({"j_test": simulation.j_test(**options), "coverage": simulation.coverage(**options)})
