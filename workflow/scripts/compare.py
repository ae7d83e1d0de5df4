"""Set all finished runs side by side: in short on the console, and with every cell whole in a CSV file."""

from pathlib import Path

from gmmlate.replication.running import storage
from gmmlate.replication.running.compare import compare_runs, console_text
from gmmlate.replication.running.job import Job, say

# The rule declares no output, so that it runs whenever it is asked for. The job serves only for its log and its errors.
Job(snakemake)

comparison = compare_runs(Path("results"))
storage.save(comparison.reset_index(), Path("results/comparison.csv"))
say(console_text(comparison))
say("Wrote results/comparison.csv")
