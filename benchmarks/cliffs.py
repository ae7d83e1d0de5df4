"""Lopsided and coarse clusters, each against a twin with the same rows in many even clusters.

The work is a default fit and its summary. Each design has a new process, which has first made a small fit, so that
loading the libraries is not on the clock.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import in_child, report, timed, use_one_thread

import gmmlate

MOST_TIME, QUICK_SECONDS, MOST_MEMORY = 3, 1.0, 2


class Shape(NamedTuple):
    """A share of the rows has the code for an ``unknown`` cluster."""

    formula: str
    rows: int
    clusters: int
    cells: int
    judges: int = 100
    others: int = 1
    unknown: float = 0.0


LOPSIDED = Shape("y ~ [d ~ z1 + z2] | cell", 80_000, 20_000, 8_000)
TWO_EFFECTS = Shape("y ~ [d ~ z1 + z2] | cell + other", 50_000, 5_000, 5_000, others=1_000)
JUDGES = Shape("y ~ [d ~ C(judge)] | cell", 50_000, 5_000, 1_500, judges=1_000)
PAIRS = {
    "A fifth of the rows in one cluster": (LOPSIDED._replace(unknown=0.2), LOPSIDED),
    "Two effects in 50 clusters": (TWO_EFFECTS._replace(clusters=50), TWO_EFFECTS),
    "1,000 judges in 50 clusters": (JUDGES._replace(clusters=50), JUDGES),
}


def cases(shape: Shape) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), shape.rows
    sizes = {"g": shape.clusters, "cell": shape.cells, "judge": shape.judges, "other": shape.others, "z1": 2, "z2": 2}
    data = pd.DataFrame({name: rng.integers(size, size=n, dtype=np.int32) for name, size in sizes.items()})
    resistance, leniency = rng.random(n), rng.random(shape.judges)[data["judge"]]
    data["d"] = (resistance < 0.05 + 0.6 * leniency + 0.15 * data["z1"] + 0.1 * data["z2"]).astype(np.int8)
    data["y"] = data["d"] * (1 + resistance) + resistance + rng.standard_normal(n)
    return data.assign(g=data["g"].where(data.index >= shape.unknown * n, -9))


def seconds(shape: Shape) -> float:
    warnings.simplefilter("ignore")
    str(gmmlate.fit(LOPSIDED.formula, cases(Shape("", 500, 50, 5)), cluster="g").summary())
    data = cases(shape)
    return timed(lambda: str(gmmlate.fit(shape.formula, data, cluster="g").summary()), 3)[0]


def compare(label: str, shape: Shape, twin: Shape) -> list[bool]:
    (peak, taken), (twin_peak, twin_taken) = in_child(seconds, shape), in_child(seconds, twin)
    print(f"{label}: {taken:.2f} s and {peak:.2f} GB; its twin takes {twin_taken:.2f} s and {twin_peak:.2f} GB")
    is_quick, memory = taken <= MOST_TIME * twin_taken or taken < QUICK_SECONDS, peak / twin_peak
    return [
        report("  times as long", f"{taken / twin_taken:.1f}", f"<= {MOST_TIME}, or under a second", is_quick),
        report("  times the memory", f"{memory:.1f}", f"<= {MOST_MEMORY}", memory <= MOST_MEMORY),
    ]


if __name__ == "__main__":
    use_one_thread()
    sys.exit(not all(map(all, [compare(label, *pair) for label, pair in PAIRS.items()])))
