from gmmlate.replication.running.job import Job
from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.theory import exhibits

job = Job(snakemake)
results, settings = job.tables(), job.params.settings
tables = latex.files(exhibits.tables(results), exhibits.facts(results, settings, settings["level"]), ())
job.save(**tables, **drawing.files(exhibits.figures(), is_stand_in=False))
