from gmmlate.files import read
from gmmlate.pipeline.job import running
from gmmlate.studies.star import records

with running(snakemake) as job:
    job.save({"records": records.from_dataverse(read(job.input.source)) if job.input.source else records.stand_in()})
