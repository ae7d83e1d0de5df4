from gmmlate.replication.running.job import Job
from gmmlate.replication.star import appendix, cleaning, degenerate

job = Job(snakemake)
records, inference = job.load("records"), job.params.inference
outcome, rules = job.params.settings["outcome"], job.params.settings["sample"]
job.save(
    **appendix.appendix(records, outcome, rules, inference),
    **degenerate.audit(records, rules, inference),
    **degenerate.penalty_without_captor(cleaning.sample(records, outcome, rules), inference),
)
