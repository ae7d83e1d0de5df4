from gmmlate.replication.job import Job
from gmmlate.replication.patent import cleaning, tails

job = Job(snakemake)
as_given = cleaning.sample(job.load("records"), job.params.rules)
job.save(**tails.tails(as_given, **job.params.specification, **job.params.tails))
