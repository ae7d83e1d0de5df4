"""The command on a file of 200 columns of which it uses six, and on a CSV file with quoted newlines."""

import contextlib
import io
import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import in_child, report, timed, use_one_thread

ROWS, COLUMNS, ROUNDS, MOST_MEMORY, MOST_TIME = 300_000, 200, 3, 2, 1.3
FORMULA, USED = "y ~ x + [d ~ z1 + z2] | site", ["y", "x", "d", "z1", "z2", "site"]
FORMATS = {"CSV": "csv", "Stata": "dta", "Parquet": "parquet"}
# Each file's rows that have a note of two lines.
NEWLINES = {"one quoted newline": slice(ROWS // 2, ROWS // 2 + 1), "a quoted newline in every row": slice(None)}


def write_files(folder: Path) -> None:
    """Run in a child. A process inherits its parent's peak memory, so the parent stays small and imports little."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    z1, z2 = rng.integers(2, size=(2, ROWS))
    x, error = rng.standard_normal((2, ROWS))
    d = 1 * (z1 + z2 + error > 1)
    used = {"y": d + x + error, "x": x, "d": d, "z1": z1, "z2": z2, "site": rng.integers(50, size=ROWS)}
    others = {f"v{place}": rng.standard_normal(ROWS) for place in range(COLUMNS - len(USED) - 1)}
    wide = pd.DataFrame(others | used | {"note": "nothing to add"}).round(6).sample(frac=1, axis=1, random_state=0)
    for name, frame in {"wide": wide, "narrow": wide[USED]}.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
        frame.to_stata(folder / f"{name}.dta", write_index=False, version=118)
        frame.to_parquet(folder / f"{name}.parquet")
    lines = (folder / "wide.csv").read_bytes().splitlines(keepends=True)
    for name, rows in NEWLINES.items():
        body = lines[1:]
        body[rows] = [line.replace(b"nothing to add", b'"nothing\nto add"') for line in body[rows]]
        (folder / f"{name}.csv").write_bytes(b"".join([lines[0], *body]))


def command(path: Path) -> tuple[float, str]:
    """Its seconds, without those of the imports, and what it prints."""
    import gmmlate.cli.fitting

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        seconds, code = timed(lambda: gmmlate.cli.main(["fit", str(path), FORMULA]), 1)
    if code:
        raise RuntimeError(f"The command failed on {path.name}.")
    return seconds, printed.getvalue()


def compare_memory(folder: Path, name: str) -> bool:
    paths = [folder / f"{shape}.{FORMATS[name]}" for shape in ("wide", "narrow")]
    (wide, (seconds, result)), (narrow, (least, expected)) = (in_child(command, path) for path in paths)
    print(
        f"{name}, {paths[0].stat().st_size / 1e6:.0f} MB: {wide:.2f} GB and {seconds:.1f} s; "
        f"the used columns alone {narrow:.2f} GB and {least:.1f} s"
    )
    agrees = report("  result", "same" if result == expected else "differs", "same", result == expected)
    ratio = wide / narrow
    return report("  times the memory", f"{ratio:.2f}", f"<= {MOST_MEMORY}", ratio <= MOST_MEMORY) and agrees


def compare_time(folder: Path, name: str) -> bool:
    rounds = [[in_child(command, folder / f"{file}.csv")[1] for file in (name, "wide")] for _ in range(ROUNDS)]
    quoted, plain = (statistics.median(seconds for seconds, _ in own) for own in zip(*rounds, strict=True))
    print(f"CSV with {name}: {quoted:.1f} s; with none {plain:.1f} s")
    is_same = len({result for pair in rounds for _, result in pair}) == 1
    agrees = report("  result", "same" if is_same else "differs", "same", is_same)
    return report("  times as long", f"{quoted / plain:.2f}", f"<= {MOST_TIME}", quoted <= MOST_TIME * plain) and agrees


if __name__ == "__main__":
    use_one_thread()
    with TemporaryDirectory() as scratch:
        in_child(write_files, folder := Path(scratch))
        met = [compare_memory(folder, name) for name in FORMATS] + [compare_time(folder, name) for name in NEWLINES]
    sys.exit(not all(met))
