from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.patent import facts, figures, tables
from gmmlate.replication.running.job import Job

job = Job(snakemake)
results, settings, source = job.tables(), job.params.settings, job.params.source
published = Comparison.of("patent", snakemake.input.published, results, settings, source)
made = tables.tables(results, published)
numbers = facts.facts(results, [*job.tables("sweeps").values()], settings, published)
# The Monte Carlo does not rest on the data.
marked = made.keys() - {"coverage"} if source["is_stand_in"] else ()
job.save(
    **latex.files(made, numbers, marked), **drawing.files(figures.figures(results, settings), source["is_stand_in"])
)
