"""Write Snakemake's HTML report of a finished run, by calling `snakemake --report` with the run's stored config."""

import contextlib
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from snakemake.cli import main as run_snakemake

from gmmlate.replication.running.job import Job

# This line of the page's JavaScript holds the jobs' params.
RESULTS_LINE = re.compile(rb"(?m)^ *var results = .*")


def escape_angle_brackets(line: re.Match[bytes]) -> bytes:
    """Return the line with each < as a JavaScript escape.

    Snakemake puts the params into the script as they are, where a title that holds </script> would end it.
    """
    return line[0].replace(b"<", rb"\u003c")


job = Job(snakemake)
with TemporaryDirectory() as scratch:
    draft = Path(scratch, "report.html")
    arguments = [
        snakemake.input.record,
        "--snakefile",
        job.params.snakefile,
        "--configfile",
        snakemake.input.config,
        "--report",
        str(draft),
    ]
    # Snakemake's command always ends by exiting. If it has failed, there is no draft to read.
    with contextlib.suppress(SystemExit):
        run_snakemake(arguments)
    page = draft.read_bytes()

job.save(html=RESULTS_LINE.sub(escape_angle_brackets, page))
