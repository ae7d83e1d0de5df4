"""Set each number that the paper prints beside ours, and present the result for the report and the console."""

from gmmlate.replication import scoreboard
from gmmlate.replication.paper import latex, overview
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings

# A study's standing says whether it can be held against the paper: not on a stand-in, nor in a changed specification.
standings = {}
results = {}
for study, source in job.params.sources.items():
    standings[study] = scoreboard.standing(study, settings[study], source)
    results[study] = job.load_tables(study)
printed_numbers = scoreboard.printed_numbers(snakemake.input.published)
board = scoreboard.scoreboard(printed_numbers, results, standings)

# A run with neither STAR nor the patents has no check against linearmodels.
peer_checks = job.load("peer_checks") if standings else None
macros = {
    **overview.facts(board, standings, settings, job.params.run),
    "IfOwnStudies": job.params.has_own_studies,
    **overview.peer_facts(peer_checks),
}
tex_files = latex.files(overview.tables(board), macros, marked=())
summary = overview.closing_lines(board, standings, settings)
job.save(**tex_files, board=board, summary=summary)
