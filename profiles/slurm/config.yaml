# ./run --profile profiles/slurm. Add your site's account and partition under default-resources.
executor: slurm
jobs: 16
latency-wait: 60
# Every rule is single-threaded.
default-resources:
  cpus_per_task: 1
  mem_mb: 1000
  runtime: 60
# The rules that need more, in megabytes and minutes.
set-resources:
  star_clean: {mem_mb: 2000}
  patent_clean: {mem_mb: 2000}
  patent_appendix: {mem_mb: 2000}
  patent_simulate: {runtime: 150}
  studies_estimate: {mem_mb: 4000}
  paper: {mem_mb: 2000}
