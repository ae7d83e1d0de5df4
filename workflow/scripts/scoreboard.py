from gmmlate.pipeline import overview, scoreboard
from gmmlate.pipeline.exhibits import latex_tables, macros
from gmmlate.pipeline.job import running

with running(snakemake) as job:
    params, published = job.params, scoreboard.printed_numbers(job.input.published)
    standings = {study: scoreboard.Standing(**fields) for study, fields in params.standings.items()}
    results = {study: job.tables(f"{study}_") for study in standings}
    board = scoreboard.scoreboard(published, results, standings, params.check_draws)
    job.save({"board": board, "summary": overview.console(board, standings)} | latex_tables(overview.tables(board)))
    job.save({"facts": macros(overview.facts(board, standings, params.name, params.level))})
