from pathlib import Path

from gmmlate.replication.running import compare, storage
from gmmlate.replication.running.job import Job, say

Job(snakemake)
table = compare.compare(Path("results"))
storage.save(table.reset_index(), Path("results/comparison.csv"))
say(f"{compare.as_text(table)}\nWrote results/comparison.csv")
