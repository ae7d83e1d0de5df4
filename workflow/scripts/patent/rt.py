from gmmlate.replication import stages
from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.running.job import Job

job = Job(snakemake)
sample, specification = job.load("sample"), job.params.specification
fits = estimates.fits(sample, job.params.outcomes, specification)
on_columns = stages.fit(job.load("columns"), specification["inference"])
tables = estimates.rt(fits[specification["outcome"]], on_columns, sample, job.tables())
job.save(**tables, **policy.surrogates(fits, job.params.dictionary))
