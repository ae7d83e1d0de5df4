from gmmlate.pipeline.exhibits import latex_tables, macros
from gmmlate.pipeline.job import running
from gmmlate.studies.star import estimates, facts, tables

with running(snakemake) as job:
    results, settings = job.tables(), job.params.settings
    published = job.published() if job.params.is_comparable else {}
    fit = estimates.fit(job.load("sample"), settings["inference"])
    job.save(latex_tables(tables.tables(fit, results, published), is_stand_in=job.params.is_stand_in))
    job.save({"facts": macros(facts.facts(results, settings, published, is_stand_in=job.params.is_stand_in))})
