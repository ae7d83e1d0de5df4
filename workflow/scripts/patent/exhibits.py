from gmmlate.replication.running.job import Job
from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.patent import estimates, facts, figures, tables

job = Job(snakemake)
results, settings, is_stand_in = job.tables(), job.params.settings, job.params.is_stand_in
fit = estimates.fit(job.load("sample"), settings["outcome"], settings["groups"], settings["inference"])
made = tables.tables(fit, results)
marked = made.keys() - {"coverage"} if is_stand_in else ()  # The Monte Carlo does not rest on the data.
texts = latex.files(made, facts.facts(results, settings, is_stand_in=is_stand_in), marked)
labels = settings["outcome"], settings["winsorise"], settings["transform"], settings["bounds"]["dictionary"]
job.save(**texts, **drawing.files(figures.figures(results, *labels, fit.level), is_stand_in))
