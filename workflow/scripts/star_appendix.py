from gmmlate.pipeline.job import running
from gmmlate.studies.star import appendix, degenerate

with running(snakemake) as job:
    records, params = job.load("records"), job.params
    job.save(appendix.appendix(records, params.outcome, params.rules, params.inference))
    job.save(degenerate.audit(records, params.rules, params.inference))
