from gmmlate.pipeline.job import running
from gmmlate.studies.patent import appendix

with running(snakemake) as job:
    job.save(appendix.appendix(job.load("sample"), **job.params.design, j_groups=job.params.j_groups))
