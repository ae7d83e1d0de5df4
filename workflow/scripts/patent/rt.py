"""Add Representativeness Targeting to the patents' main table, and estimate the staircase policy's surrogates."""

from gmmlate.replication import stages
from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.running.job import Job

job = Job(snakemake)
specification = job.params.specification
sample = job.load("sample")

# The main table comes from the residualised columns. The rest needs the sample's own rows, which show who is treated.
fits_on_sample = estimates.fits(sample, job.params.outcomes, specification)
headline_fit = fits_on_sample[specification["outcome"]]
fit_on_columns = stages.fit(job.load("columns"), specification["inference"])

gmm_tables = job.load_tables("gmm")
main_tables = estimates.rt(headline_fit, fit_on_columns, sample, gmm_tables)
surrogate_tables = policy.surrogates(fits_on_sample, job.params.dictionary)
job.save(**main_tables, **surrogate_tables)
