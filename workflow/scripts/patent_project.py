from gmmlate.pipeline.job import running
from gmmlate.studies.patent import estimates, policy

with running(snakemake) as job:
    fits = estimates.fits(job.load("sample"), **job.params.design)
    job.save(policy.surrogates(fits, job.params.dictionary))
