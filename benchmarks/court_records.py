"""The summary with UJIVE on five million cases, with three fixed effects, 50 controls, 500 judges and two-way clusters.

The peer is pyfixest's one 2SLS on a leniency measure, with the same controls, effects and clusters. It needs nearly
6 GB for each million rows. On a machine without that, it gets as many rows as fit, which can only flatter it.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from cliffs import Shape, cases
from measure import in_child, report, timed, use_one_thread

import gmmlate

ROWS, JUDGES, CONTROLS = 5_000_000, 500, 50
MOST_GB, MOST_TIME, PEER_BYTES_PER_ROW = 6, 3, 6_000
NAMES, EFFECTS = " + ".join(f"x{place}" for place in range(CONTROLS)), "cell + other + third"


def records(n: int) -> pd.DataFrame:
    """A cell is a court's week, and ``g`` is the defendant, who has four cases on average."""
    data, rng = cases(Shape("", n, n // 4, n // 1_000, JUDGES, 200)), np.random.default_rng(1)
    data["third"] = rng.integers(50, size=n, dtype=np.int32)
    for place in range(CONTROLS):
        data[f"x{place}"] = rng.standard_normal(n, dtype=np.float32)
    return data


def ours(n: int) -> tuple[float, tuple[str, float, float]]:
    warnings.simplefilter("ignore")
    data = records(n)

    def work() -> tuple[str, float, float]:
        fit = gmmlate.fit(f"y ~ {NAMES} + [d ~ C(judge)] | {EFFECTS}", data, cluster=["g", "cell"])
        str(fit.summary())
        return (headline := fit.estimate()).name, headline.estimate, headline.std_error

    return timed(work, 1)


def theirs(n: int) -> tuple[float, tuple[float, float]]:
    import pyfixest

    warnings.simplefilter("ignore")

    def work(data: pd.DataFrame) -> tuple[float, float]:
        by_judge = data.groupby("judge")["d"]
        data["leniency"] = (by_judge.transform("sum") - data["d"]) / (by_judge.transform("size") - 1)
        lean = {"lean": True, "store_data": False, "copy_data": False}
        fit = pyfixest.feols(f"y ~ {NAMES} | {EFFECTS} | d ~ leniency", data, vcov={"CRV1": "g+cell"}, **lean)
        return float(fit.coef()["d"]), float(fit.se()["d"])

    # Its first call compiles.
    work(records(20_000))
    data = records(n)
    return timed(lambda: work(data), 1)


def main() -> bool:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    peer_rows = min(ROWS, memory // 2 // PEER_BYTES_PER_ROW // 500_000 * 500_000 or 250_000)
    peak, (taken, (name, estimate, std_error)) = in_child(ours, ROWS)
    peer_peak, (peer_taken, (peer_estimate, peer_error)) = in_child(theirs, peer_rows)
    print(f"gmmlate on {ROWS:,} rows: {taken:.0f} s; {name} gives {estimate:.4f} ({std_error:.4f})")
    print(f"pyfixest on {peer_rows:,}: {peer_taken:.0f} s, {peer_peak:.1f} GB; {peer_estimate:.4f} ({peer_error:.4f})")
    ratio = taken / peer_taken
    verdicts = [
        report("  the headline", name, "ujive", name == "ujive"),
        report("  peak memory", f"{peak:.2f} GB", f"< {MOST_GB} GB", peak < MOST_GB),
        report("  times as long as pyfixest's one 2SLS", f"{ratio:.2f}", f"<= {MOST_TIME}", ratio <= MOST_TIME),
    ]
    return all(verdicts)


if __name__ == "__main__":
    use_one_thread()
    sys.exit(not main())
