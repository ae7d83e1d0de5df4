from pathlib import Path

from gmmlate.pipeline.job import running
from gmmlate.pipeline.typeset import typeset

with running(snakemake) as job:
    files = {name: Path(path) for name, path in job.params.sources.items()}
    files |= {f"{kind}/{Path(path).name}": Path(path) for kind in ("tables", "figures") for path in job.input[kind]}
    job.save({"pdf": typeset(files, job.params.engine, job.say)})
