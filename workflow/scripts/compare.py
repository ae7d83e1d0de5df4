from pathlib import Path

from gmmlate.pipeline import compare, storage
from gmmlate.pipeline.job import running

with running(snakemake) as job:
    table = compare.compare(Path("results"))
    storage.save(table.reset_index(), Path("results/comparison.csv"))
    job.say(f"{compare.as_text(table)}\nWrote results/comparison.csv")
