from gmmlate.pipeline.exhibits import latex_tables, macros
from gmmlate.pipeline.job import running
from gmmlate.pipeline.pictures import save_figures
from gmmlate.studies.theory import exhibits

with running(snakemake) as job:
    results = job.tables()
    job.save(latex_tables(exhibits.tables(results)))
    job.save({"facts": macros(exhibits.facts(results, job.params.settings, job.params.level))})
    save_figures({"theory_types": exhibits.response_patterns()}, job.output, is_stand_in=False)
