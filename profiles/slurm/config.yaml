# ./run --profile profiles/slurm. Add your site's account and partition under default-resources.
executor: slurm
jobs: 16
latency-wait: 60
# Every rule is single-threaded, and Snakemake sets OMP_NUM_THREADS and its kin to match.
default-resources:
  cpus_per_task: 1
  mem_mb: 1000
  runtime: 10
set-resources:
  star_records: {mem_mb: 2000, runtime: 10}
  star_clean: {mem_mb: 1000, runtime: 5}
  star_estimate: {mem_mb: 1000, runtime: 5}
  star_compensatory: {mem_mb: 1000, runtime: 5}
  star_appendix: {mem_mb: 1000, runtime: 5}
  star_calibrate: {mem_mb: 1000, runtime: 5}
  star_simulate: {mem_mb: 1000, runtime: 30}
  star_coverage: {mem_mb: 1000, runtime: 5}
  star_audit_simulate: {mem_mb: 1000, runtime: 30}
  star_audit: {mem_mb: 1000, runtime: 5}
  star_tables: {mem_mb: 1000, runtime: 5}
  star_figures: {mem_mb: 1000, runtime: 5}
  patent_records: {mem_mb: 2000, runtime: 10}
  patent_clean: {mem_mb: 1000, runtime: 5}
  patent_estimate: {mem_mb: 1000, runtime: 5}
  patent_appendix: {mem_mb: 1000, runtime: 5}
  patent_project: {mem_mb: 1000, runtime: 5}
  patent_bounds: {mem_mb: 1000, runtime: 60}
  patent_steps: {mem_mb: 1000, runtime: 60}
  patent_weighting_check: {mem_mb: 1000, runtime: 15}
  patent_simulate: {mem_mb: 1000, runtime: 120}
  patent_coverage: {mem_mb: 1000, runtime: 5}
  patent_tables: {mem_mb: 1000, runtime: 5}
  patent_figures: {mem_mb: 1000, runtime: 5}
  theory_simulate: {mem_mb: 1000, runtime: 30}
  theory_exhibits: {mem_mb: 1000, runtime: 5}
  scoreboard: {mem_mb: 1000, runtime: 5}
  paper: {mem_mb: 2000, runtime: 10}
