# ./run --profile profiles/slurm. Add your site's account and partition under default-resources.
executor: slurm
jobs: 16
latency-wait: 60
# Every rule is single-threaded.
default-resources:
  cpus_per_task: 1
  mem_mb: 1000
  runtime: 10
# The rules that need more, in megabytes and minutes.
set-resources:
  star_records: {mem_mb: 2000}
  star_simulate: {runtime: 30}
  star_audit_simulate: {runtime: 30}
  patent_records: {mem_mb: 2000}
  patent_examiners: {mem_mb: 2000}
  patent_bounds: {runtime: 60}
  patent_steps: {runtime: 60}
  patent_weighting_check: {runtime: 15}
  patent_simulate: {runtime: 120}
  patent_simulate_hull: {runtime: 30}
  theory_simulate: {runtime: 30}
  atlas_simulate: {runtime: 60}
  studies_estimate: {mem_mb: 4000, runtime: 60}
  paper: {mem_mb: 2000, runtime: 10}
