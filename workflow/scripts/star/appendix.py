from gmmlate.replication.running.job import Job
from gmmlate.replication.star import appendix, degenerate

job = Job(snakemake)
records, inference, (outcome, rules) = job.load("records"), job.params.inference, job.params.settings.values()
job.save(**appendix.appendix(records, outcome, rules, inference), **degenerate.audit(records, rules, inference))
