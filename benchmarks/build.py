"""The whole paper from clean, against the same build at an earlier commit."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import peak_gb, report
from real_data import ROOT, real_file

from gmmlate.replication.running.reproduce import lay_out

EARLIER = "767433c"
# One build's time varies by a tenth on a shared machine.
ROUNDS = 3


def build(folder: Path) -> tuple[float, float, float]:
    """Elapsed seconds, processor seconds, and the largest process's GB."""
    compileall.compile_dir(folder / "src", quiet=1)
    data = {study: {"path": str(real_file(study).resolve())} for study in ("star", "patent")}
    (folder / "data.json").write_text(json.dumps({"data": data}))
    command = [sys.executable, "-m", "snakemake", "--cores=8", "--configfile", "data.json"]
    environment, start = os.environ | {"PYTHONPATH": str(folder / "src")}, time.perf_counter()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{(folder / 'log').read_text()}\nThe build failed, so there is nothing to time.")
    return seconds, usage.ru_utime + usage.ru_stime, peak_gb(usage)


def both_builds(archive: bytes) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """The earlier commit and then this tree, each from clean."""
    with TemporaryDirectory() as before, TemporaryDirectory() as now:
        subprocess.run(["tar", "-x", "-C", before], input=archive, check=True)
        lay_out(Path(now))
        shutil.copytree(ROOT / "src", Path(now, "src"))
        old, new = build(Path(before)), build(Path(now))
    print(f"This tree against {EARLIER}: {new[0]:.0f}/{old[0]:.0f} s elapsed, {new[1]:.0f}/{old[1]:.0f} s of processor")
    return old, new


def main() -> bool:
    archive = subprocess.run(["git", "archive", EARLIER], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs commit {EARLIER}. Run it in a full clone.")
    rounds = [both_builds(archive.stdout) for _ in range(ROUNDS)]
    verdicts, largest = [], max(now[2] for _, now in rounds)
    for place, kind in enumerate(("elapsed", "processor")):
        ratio = median(now[place] / before[place] for before, now in rounds)
        verdicts.append(report(f"Median against {EARLIER}, {kind} time", f"{ratio:.2f}", "<= 1.5", ratio <= 1.5))
    return all([*verdicts, report("Largest job, peak memory", f"{largest:.2f} GB", "<= 2 GB", largest <= 2)])


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
