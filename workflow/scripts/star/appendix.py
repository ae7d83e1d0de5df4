from gmmlate.replication.job import Job
from gmmlate.replication.star import appendix, degenerate

job = Job(snakemake)
records, rules, inference = job.load("records"), job.params.rules, job.params.inference
job.save(
    **appendix.appendix(records, job.params.outcome, rules, inference), **degenerate.audit(records, rules, inference)
)
