"""Summarise the coverage atlas over all chunks. A design that was not rerun keeps its stored rows."""

from gmmlate.replication.atlas import summary
from gmmlate.replication.running.job import Job

job = Job(snakemake)
draws = job.load("draws")
stored_tables = job.load_tables("stored")

job.save(**summary.summarise(draws, stored_tables))
