"""Make the laboratory's LaTeX tables, the figure of compliance types, and a macro for each number in its prose."""

from gmmlate.replication.paper import drawing, latex, theory
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings
results = job.load_tables("results")

tables = theory.tables(results)
macros = theory.facts(results, settings, settings["level"])
# The laboratory uses no data, so nothing in it is ever marked as coming from a stand-in.
tex_files = latex.files(tables, macros, marked=())
figure_files = drawing.files(theory.figures(), is_stand_in=False)
job.save(**tex_files, **figure_files)
