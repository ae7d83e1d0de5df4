from gmmlate.files import read
from gmmlate.pipeline.job import running
from gmmlate.studies.patent import calibration, records, simulation

with running(snakemake) as job:
    if job.input.source:
        job.save({"records": records.from_file(read(job.input.source))})
    else:
        job.save({"records": simulation.stand_in(calibration.Population.of(job.published()), job.params.seed)})
