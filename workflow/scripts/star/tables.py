from gmmlate.replication.job import Job
from gmmlate.replication import latex, scoreboard
from gmmlate.replication.star import estimates, facts, published, tables

job = Job(snakemake)
results, settings, is_stand_in = job.tables(), job.params.settings, job.params.is_stand_in
is_comparable = not is_stand_in and not scoreboard.changed_keys("star", settings)
printed = published.standard_errors(job.published(), is_comparable)
made = tables.tables(estimates.fit(job.load("sample"), settings["inference"]), results, printed)
numbers = facts.facts(results, settings, printed, is_stand_in=is_stand_in)
job.save(**latex.files(made, numbers, marked=made if is_stand_in else ()))
