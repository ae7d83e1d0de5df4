"""Compute STAR's appendix, and audit the degenerate schools, whose clustered variance can vanish."""

from gmmlate.replication.running.job import Job
from gmmlate.replication.star import appendix, cleaning, degenerate

job = Job(snakemake)
inference = job.params.inference
outcome = job.params.settings["outcome"]
sample_rules = job.params.settings["sample"]
records = job.load("records")

appendix_tables = appendix.appendix(records, outcome, sample_rules, inference)
audit_tables = degenerate.audit(records, sample_rules, inference)

# If a degenerate school has captured efficient GMM, the heterogeneity penalty is computed again without such schools.
sample = cleaning.sample(records, outcome, sample_rules)
penalty_table = degenerate.penalty_without_captor(sample, inference)

job.save(**appendix_tables, **audit_tables, **penalty_table)
