from gmmlate.pipeline.exhibits import latex_tables, macros
from gmmlate.pipeline.job import running
from gmmlate.studies.patent import estimates, facts, tables

with running(snakemake) as job:
    results, is_stand_in = job.tables(), job.params.is_stand_in
    fit = estimates.fit(job.load("sample"), **job.params.design)
    job.save(latex_tables(tables.tables(fit, results), is_stand_in=is_stand_in))
    job.save(latex_tables({"patent_coverage": tables.coverage(results["coverage"])}))
    job.save({"facts": macros(facts.facts(results, job.params.settings, is_stand_in=is_stand_in))})
