from gmmlate.replication.own import data, exhibits, facts, fitting, further, sources
from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings
findings = data.fitted(job.data_file, settings, job.params.level).reported
made = fitting.tables(findings, settings)
drawn = exhibits.drawn(findings, made)
further_files = further.files(findings, made)

# The prose and the files come last, since they list the warnings of all the rest.
numbers = facts.facts(findings, made, drawn, snakemake.wildcards.study, job.data_file, settings)
job.save(
    **fitting.files(findings, made),
    **latex.files(exhibits.tables(findings, made), numbers, ()),
    **further_files,
    **drawing.files(exhibits.figures(drawn), is_stand_in=False),
    sources=sources.bibliography(settings).encode(),
)
