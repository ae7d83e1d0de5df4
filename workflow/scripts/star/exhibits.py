"""Make STAR's LaTeX tables and figures, and a macro for each number in its prose."""

from gmmlate.replication.paper import drawing, latex
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.star import facts, figures, tables
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings
source = job.params.source
results = job.load_tables("results")
sweeps = list(job.load_tables("sweeps").values())

comparison = Comparison.from_results("star", snakemake.input.published, results, settings, source)
latex_tables = tables.tables(results, comparison)
macros = facts.facts(results, sweeps, settings, comparison)

# Whatever comes from a stand-in is marked as such.
marked_tables = set()
if source["is_stand_in"]:
    marked_tables = set(latex_tables)
tex_files = latex.files(latex_tables, macros, marked_tables)
figure_files = drawing.files(figures.figures(results, settings), source["is_stand_in"])
job.save(**tex_files, **figure_files)
