from gmmlate.replication.running.job import Job
from gmmlate.replication.peer_check import peer_check

job = Job(snakemake)
job.save(peer_check=peer_check(job.load("columns"), job.load("gmm"), job.params.inference))
