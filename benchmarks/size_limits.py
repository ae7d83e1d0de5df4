"""Every limit of docs/limits.md: a case at the limit must finish, and one just past it must be refused at once.

Give words on the command line to run only the cases whose labels hold them all.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import in_child, report, use_one_thread

import gmmlate

MOST_BYTES = 13_000_000_000
# A refusal may have to read the columns, which takes some seconds on millions of rows.
AT_ONCE = 3.0
Work = Callable[[], object]


class Case(NamedTuple):
    """From a size to the work to be timed. What comes before that work, such as the fit for a method, is not."""

    prepare: Callable[[int], Work]
    at_limit: int
    past_limit: int


def cases(n: int, controls: int = 0, binary: int = 0, **levels: int) -> pd.DataFrame:
    """Take-up rises with ``score`` and with ``z``. Each of the ``levels`` is a category with all of them in use."""
    rng = np.random.default_rng(0)
    score, resistance, z = rng.random(n), rng.random(n), np.arange(n) % 2 == 0
    columns: dict[str, Any] = {f"x{place}": rng.integers(-99, 99, n, dtype=np.int8) for place in range(controls)}
    columns |= {f"z{place}": rng.random(n) < 0.5 for place in range(binary)}
    d = resistance < 0.02 + 0.5 * score + 0.3 * z + sum(0.15 / binary * columns[f"z{k}"] for k in range(binary))
    columns |= {name: rng.permutation(np.arange(n // 2) % count).repeat(2) for name, count in levels.items()}
    return pd.DataFrame({"y": d * (1 + resistance) + rng.normal(size=n), "d": d, "z": z, "score": score} | columns)


def complying(n: int, **levels: int) -> pd.DataFrame:
    return cases(n, **levels).eval("d = z")


def summary(formula: str, data: pd.DataFrame, **options: Any) -> Work:
    return lambda: str(gmmlate.fit(formula, data, **options).summary())


def method(formula: str, data: pd.DataFrame, call: Callable[[Any], object], **options: Any) -> Work:
    fit = gmmlate.fit(formula, data, warn=False, **options)
    return lambda: call(fit)


def terms(name: str, count: int) -> str:
    return " + ".join(f"{name}{place}" for place in range(count))


def steps(count: int, rest: str = "") -> str:
    return f"y ~ [d ~ thresholds(score, {count + 1})]{rest}"


def nested_but_one(count: int) -> Work:
    data = cases(20_000)
    columns = {f"z{place}": data["score"] > (place + 1) / count for place in range(count - 1)}
    return method(f"y ~ [d ~ z + {terms('z', count - 1)}]", data.assign(**columns), gmmlate.Fit.dependence)


def pooled_bounds(n: int) -> Work:
    fit = gmmlate.fit(steps(4, " | cell"), cases(n, cell=50), warn=False)
    target = fit.rt("staircase", types=fit.types(pool="cell"))
    return lambda: target.bounds(draws=20)  # type: ignore[attr-defined]


def latent_index(count: int) -> Work:
    take_up = [0.1 + 0.8 * pattern.bit_count() / count for pattern in range(2**count)]
    return lambda: gmmlate.Population.from_latent_index(take_up, lambda u: u, np.full(2**count, 0.5**count)).wald


def by_site(count: int, call: Callable[[Any], object]) -> Work:
    return method(SITES, complying(8 * count, site=count), call)


SITES, ONE = "y ~ [d ~ by(z, site)]", "y ~ [d ~ z]"
CASES = {
    "characters": Case(lambda k: summary(ONE.replace(" ", " " * (k - len(ONE) + 1), 1), cases(100)), 100_000, 100_001),
    "nesting": Case(lambda k: summary(f"y ~ {'abs(' * k}score{')' * k} + [d ~ z]", cases(100)), 50, 51),
    "terms": Case(lambda k: summary(f"y ~ {terms('x', k)} + [d ~ z]", cases(6_000, k)), 5_000, 5_001),
    "factors": Case(lambda k: summary(f"y ~ {terms('x', k).replace(' + ', ':')} + [d ~ z]", cases(100, k)), 20, 21),
    "instruments": Case(lambda k: summary(f"y ~ [d ~ {terms('z', k)}]", cases(20_000, binary=k)), 1_000, 1_001),
    "instruments by rows": Case(lambda n: summary(steps(40), cases(n)), 5_000_000, 5_000_002),
    "leniency": Case(
        lambda n: summary("y ~ [d ~ thresholds(leniency(judge), 51)] | cell", judged(n)), 1_000_000, 1_000_002
    ),
    "sites": Case(lambda k: summary(SITES, complying(8 * k, site=k)), 100_000, 100_001),
    "crossed sites": Case(
        lambda k: summary(SITES, shuffled(cases(60_000, site=k, g=5_000)), cluster="g"),
        2_000,
        2_001,
    ),
    "table of sites": Case(lambda k: by_site(k, lambda fit: fit.wald_covariance), 10_000, 10_001),
    "covariance": Case(lambda n: method(steps(100), cases(n), lambda fit: fit.wald_covariance), 1_000_000, 1_000_002),
    "residualised": Case(lambda k: by_site(k, gmmlate.Fit.residualised), 5_000, 5_001),
    "one control": Case(lambda k: summary("y ~ C(g) + [d ~ z]", cases(50_000, g=k + 1)), 500, 501),
    "controls by rows": Case(
        lambda n: summary(f"y ~ {terms('x', 200)} + [d ~ z]", cases(n, 200)), 5_000_000, 5_000_002
    ),
    "trait": Case(lambda k: method(ONE, cases(20_000, g=k), lambda fit: fit.balance(["C(g)"])), 60, 61),
    "subgroups": Case(lambda k: lambda: gmmlate.fit_many(ONE, cases(20_000, g=k), split="g").tidy(), 20, 21),
    "weighting map": Case(
        lambda k: method(steps(k), cases(20_000), lambda fit: fit.gmm(lambda _, matrix: np.linalg.inv(matrix))),
        100,
        101,
    ),
    "dependence, patterns": Case(
        lambda k: method(f"y ~ [d ~ {terms('z', k)}]", cases(50_000, binary=k), gmmlate.Fit.dependence), 10, 11
    ),
    "dependence, instruments": Case(nested_but_one, 100, 101),
    "types, patterns": Case(lambda k: method(steps(k - 1), cases(500_000), lambda fit: fit.rt("staircase")), 64, 65),
    "types, cells": Case(
        lambda k: method(steps(49, " | cell"), cases(500_000, cell=k), lambda fit: fit.rt("staircase")), 20_408, 20_409
    ),
    "types, rows": Case(lambda n: method(steps(49), cases(n), lambda fit: fit.rt("staircase")), 4_000_000, 4_000_002),
    "types, sites": Case(lambda k: by_site(k, gmmlate.Fit.types), 5_000, 5_001),
    "bounds": Case(pooled_bounds, 500_000, 500_002),
    "population": Case(latent_index, 10, 11),
    "monotone types": Case(lambda k: lambda: gmmlate.Population.monotone_types(k), 5, 6),
    "frequency weights": Case(
        lambda k: summary(ONE, cases(1_000).assign(w=k), weights="w", weights_type="fweights"), 30_000, 30_001
    ),
    "values of thresholds": Case(lambda k: summary("y ~ [d ~ thresholds(g)]", cases(20_000, g=k)), 200, 201),
    "late, levels": Case(
        lambda k: method("y ~ score + [d ~ z] | cell", cases(20_000, cell=k), gmmlate.Fit.late), 500, 501
    ),
    "mte, rows": Case(
        lambda n: method(f"y ~ {terms('x', 99)} + [d ~ z + score]", cases(n, 99), gmmlate.Fit.mte), 1_000_000, 1_000_002
    ),
    "late, rows": Case(
        lambda n: method("y ~ score + [d ~ z] | cell", cases(n, cell=99), gmmlate.Fit.late), 1_000_000, 1_000_002
    ),
}


def judged(n: int) -> pd.DataFrame:
    data = cases(n, cell=2_000)
    return data.assign(judge=(500 * data["score"]).astype(int))


def shuffled(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(g=np.random.default_rng(1).permutation(data["g"]))


def outcome_of(label: str, size: int) -> tuple[str, float]:
    """What became of the work, and its seconds."""
    warnings.simplefilter("ignore")
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    start = time.process_time()
    try:
        work = CASES[label].prepare(size)
        start = time.process_time()
        work()
        found = "finished"
    except gmmlate.GmmlateError as error:
        found = f"refused: {error}"
    except MemoryError:
        found = "out of memory"
    return found, time.process_time() - start


def check(label: str) -> list[bool]:
    (peak, (within, seconds)), (_, (past, refusal)) = (in_child(outcome_of, label, size) for size in CASES[label][1:])
    for found in {within, past} - {"finished"} if within != "finished" or "refused" not in past else ():
        print(f"  {found}")
    return [
        report(f"{label}: at the limit", f"{seconds:.0f} s, {peak:.1f} GB", "finishes", within == "finished"),
        report("  past it", f"{refusal:.1f} s", "refused", "refused" in past and refusal < AT_ONCE),
    ]


if __name__ == "__main__":
    use_one_thread()
    if not (labels := [label for label in CASES if all(word in label for word in sys.argv[1:])]):
        sys.exit(f"No such case. The labels are: {'; '.join(CASES)}.")
    sys.exit(not all(map(all, [*map(check, labels)])))
