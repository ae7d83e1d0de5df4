from gmmlate.replication.paper import drawing, latex, theory
from gmmlate.replication.running.job import Job

job = Job(snakemake)
results, settings = job.tables(), job.params.settings
tables = latex.files(theory.tables(results), theory.facts(results, settings, settings["level"]), ())
job.save(**tables, **drawing.files(theory.figures(), is_stand_in=False))
