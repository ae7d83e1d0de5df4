"""Compute the patent study's appendix: the leniency groups, and the checks on the main estimates."""

from gmmlate.replication.patent import appendix, cleaning, estimates, policy, tails
from gmmlate.replication.running.job import Job

job = Job(snakemake)
specification = job.params.specification
settings = job.params.settings
sample = job.load("sample")

group_tables = appendix.appendix(sample, **specification, j_groups=settings["j_groups"])

# Each of the other scales applies to the outcome as the data give it, whatever the run's own scale.
unscaled_sample = cleaning.sample(job.load("records"), settings["sample"])
scale_tables = tails.tails(unscaled_sample, **specification, **settings["tails"])

fits = estimates.fits(sample, settings["outcomes"], specification)
weighting_check = policy.weighting_check(fits, **settings["weighting_check"])
# Freeing the fits before the next one is made keeps the job's peak memory down.
del fits

level = specification["inference"]["level"]
on_examiners = estimates.on_examiners(sample, specification["outcome"], level)

job.save(**group_tables, **scale_tables, **weighting_check, examiners=on_examiners)
