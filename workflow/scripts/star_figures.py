from gmmlate.pipeline.job import running
from gmmlate.pipeline.pictures import save_figures
from gmmlate.studies.star.figures import figures

with running(snakemake) as job:
    save_figures(figures(job.tables(), job.params.level), job.output, is_stand_in=job.params.is_stand_in)
