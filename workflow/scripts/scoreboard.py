from gmmlate.replication.running.job import Job
from gmmlate.replication import scoreboard
from gmmlate.replication.paper import latex, overview

job = Job(snakemake)
params, printed = job.params, scoreboard.printed_numbers(snakemake.input.published)
standings = {study: scoreboard.standing(study, **fields) for study, fields in params.standings.items()}
board = scoreboard.scoreboard(printed, {study: job.tables(study) for study in standings}, standings)
facts = overview.facts(board, standings, **params.run)
facts |= overview.peer_facts(job.load("peer_checks") if standings else None)
summary = overview.closing_lines(board, standings)
job.save(**latex.files(overview.tables(board), facts, marked=()), board=board, summary=summary)
