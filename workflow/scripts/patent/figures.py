from gmmlate.replication.job import Job
from gmmlate.replication import drawing
from gmmlate.replication.patent import figures

job = Job(snakemake)
job.save(**drawing.files(figures.figures(job.tables(), *job.params.labels, job.params.level), job.params.is_stand_in))
