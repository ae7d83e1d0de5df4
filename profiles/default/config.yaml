# Snakemake reads this profile on every run.
rerun-incomplete: true
# A rule knows its data and its code by the hashes among its params. So a file that has only moved reruns nothing.
rerun-triggers: [mtime, params, code, software-env]
# The workflow holds its own lock on the run's folder, which a killed run does not leave behind.
nolock: true
# Job descriptions would list every file; the progress count is enough.
quiet: [rules, host]
scheduler: greedy
