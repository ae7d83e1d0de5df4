"""The whole paper from clean on two cores, under a name of its own."""

import os
import shutil
import subprocess
import sys
import time

from measure import peak_gb, report
from real_data import ROOT

NAME = "benchmark"


def main() -> bool:
    for top in ("results", "figures"):
        shutil.rmtree(ROOT / top / NAME, ignore_errors=True)
    command = [sys.executable, "-m", "snakemake", "--cores=2", "--config", f"name={NAME}", "data={require_real: true}"]
    start = time.perf_counter()
    # The usage of this child alone: that of all children would count an installation that ./run has just made.
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=ROOT).pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit("The build failed, so there is nothing to time.")
    largest = peak_gb(usage)
    print(f"Processor time of all jobs: {usage.ru_utime + usage.ru_stime:.0f} s")
    verdicts = [
        report("Clean build on 2 cores, elapsed", f"{seconds:.0f} s", "<= 120 s", seconds <= 120),
        report("Largest job, peak memory", f"{largest:.2f} GB", "<= 2 GB", largest <= 2),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
