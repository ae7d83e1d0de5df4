import contextlib
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from snakemake.cli import main

from gmmlate.replication.running.job import Job

job, inputs = Job(snakemake), snakemake.input
with TemporaryDirectory() as scratch:
    page = Path(scratch, "report.html")
    with contextlib.suppress(SystemExit):
        main([inputs.record, "--snakefile", job.params.snakefile, "--configfile", inputs.config, "--report", str(page)])
    # Snakemake puts the params into a script as they are, where a title that holds </script> would end it.
    escaped = re.sub(rb"(?m)^ *var results = .*", lambda line: line[0].replace(b"<", rb"\u003c"), page.read_bytes())
job.save(html=escaped)
