from gmmlate.replication import scoreboard
from gmmlate.replication.paper import latex, overview
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.settings
standings = {study: scoreboard.standing(study, settings[study], source) for study, source in job.params.sources.items()}
printed = scoreboard.printed_numbers(snakemake.input.published)
board = scoreboard.scoreboard(printed, {study: job.tables(study) for study in standings}, standings)
facts = overview.facts(board, standings, settings, job.params.run) | {"IfOwnStudies": job.params.has_own_studies}
facts |= overview.peer_facts(job.load("peer_checks") if standings else None)
texts = latex.files(overview.tables(board), facts, marked=())
job.save(**texts, board=board, summary=overview.closing_lines(board, standings, settings))
