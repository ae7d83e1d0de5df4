from gmmlate.replication.running.job import Job
from gmmlate.replication import scoreboard
from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.star import estimates, facts, figures, published, tables

job = Job(snakemake)
results, settings, is_stand_in = job.tables(), job.params.settings, job.params.is_stand_in
printed = published.standard_errors(job.published(), not is_stand_in and not scoreboard.changed_keys("star", settings))
made = tables.tables(estimates.fit(job.load("sample"), settings["inference"]), results, printed)
texts = latex.files(made, facts.facts(results, settings, printed, is_stand_in=is_stand_in), made if is_stand_in else ())
job.save(**texts, **drawing.files(figures.figures(results, settings["inference"]["level"]), is_stand_in))
