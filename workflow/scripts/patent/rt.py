from gmmlate.replication.running.job import Job
from gmmlate.replication.patent import estimates, policy

job = Job(snakemake)
sample, params = job.load("sample"), job.params
surrogates = policy.surrogates(estimates.fits(sample, params.outcomes, params.specification), params.dictionary)
job.save(**estimates.rt(sample, **params.specification, gmm=job.tables()), **surrogates)
