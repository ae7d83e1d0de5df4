from gmmlate.replication.own import exhibits, facts, fitting, further, sources
from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.running.job import Job

job = Job(snakemake)
path, settings, level = job.data_file, job.params.settings, job.params.level
found = fitting.findings(path, settings, level)
drawn = exhibits.drawn(found, settings)
numbers = facts.facts(found, drawn, snakemake.wildcards.study, path, settings, level)
figures = drawing.files(exhibits.figures(drawn), is_stand_in=False)
texts = latex.files(exhibits.tables(found), numbers, ()) | {"sources": sources.bibliography(settings).encode()}
job.save(**fitting.files(found), **texts, **further.files(found), **figures)
