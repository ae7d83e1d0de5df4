from gmmlate.replication.job import Job
from gmmlate.replication import drawing, latex
from gmmlate.replication.theory import exhibits

job = Job(snakemake)
results = job.tables()
tables = latex.files(exhibits.tables(results), exhibits.facts(results, job.params.settings, job.params.level), ())
job.save(**tables, **drawing.files(exhibits.figures(), is_stand_in=False))
