from gmmlate.replication.job import Job
from gmmlate.replication import latex
from gmmlate.replication.patent import estimates, facts, tables

job = Job(snakemake)
results, is_stand_in = job.tables(), job.params.is_stand_in
made = tables.tables(estimates.fit(job.load("sample"), **job.params.specification), results)
# The Monte Carlo does not rest on the data.
marked = made.keys() - {"coverage"} if is_stand_in else ()
job.save(**latex.files(made, facts.facts(results, job.params.settings, is_stand_in=is_stand_in), marked))
