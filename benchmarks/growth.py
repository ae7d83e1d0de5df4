"""Look for the next cliff: every public method, on each kind of design, as one dimension of the data grows tenfold.

It reports whatever grows faster than its job needs. Give words on the command line to run only the kinds of design, or
the changes, that they name.
"""

import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from measure import in_child, report, use_one_thread

import gmmlate

# Below these, nobody would notice the growth.
NOTICED_SECONDS, NOTICED_GB = 1.0, 0.6
# A method is stopped at these, so that one cliff cannot take the run or the machine with it.
MOST_SECONDS, MOST_BYTES = 60, 8_000_000_000


@dataclass(frozen=True)
class Shape:
    rows: int = 30_000
    clusters: int = 2_000
    cells: int = 100
    instruments: int = 4
    controls: int = 2
    judges: int = 25
    is_lopsided: bool = False
    cluster: tuple[str, ...] = ("g",)


USUAL = Shape()
# Each change, with the factor by which it may multiply the time. Sorting and the cache make rows cost a little more
# than in proportion. An instrument, a control or a judge's dummy has a value in every row, and products with the
# others. Other changes leave the rows as they are, but few clusters call for a bootstrap and for exact leverages.
CHANGES = {
    "rows": (replace(USUAL, rows=10 * USUAL.rows), 15),
    "clusters": (replace(USUAL, clusters=10 * USUAL.clusters), 10),
    "cells": (replace(USUAL, cells=10 * USUAL.cells), 10),
    "instruments": (replace(USUAL, instruments=10 * USUAL.instruments), 30),
    "controls": (replace(USUAL, controls=10 * USUAL.controls), 30),
    "judges": (replace(USUAL, judges=10 * USUAL.judges), 30),
    "few": (replace(USUAL, clusters=50), 5),
    "lopsided": (replace(USUAL, is_lopsided=True), 5),
    "unclustered": (replace(USUAL, cluster=()), 15),
    "two-way": (replace(USUAL, cluster=("g", "week")), 15),
}
# The J test may come to need 199 bootstrap draws, where the usual size has clusters enough to need none.
NEEDS = {"j_test": 199}
# Each kind's formula, and the changes that do not touch it. The clusters lie within "sites", and run across those
# that are "crossed".
KINDS = {
    "binary": ("y ~ {controls} + [d ~ {binary}] | cell + shift", {"judges"}),
    "thresholds": ("y ~ [d ~ thresholds(score, {groups})] | cell", {"judges", "controls"}),
    "sites": ("y ~ [d ~ by(z0, cell)]", {"judges", "controls", "instruments"}),
    "crossed": ("y ~ [d ~ by(z0, cell)]", {"judges", "controls", "instruments"}),
    "controlled": ("y ~ {controls} + [d ~ by(z0, cell)]", {"judges", "instruments"}),
    "dummies": ("y ~ {controls} + [d ~ C(judge)] | cell + shift", {"instruments"}),
    "leniency": ("y ~ {controls} + [d ~ thresholds(leniency(judge), {groups})] | cell", set()),
}
TRAITS = ["age", "C(race)"]


@dataclass(frozen=True)
class Study:
    formula: str
    data: pd.DataFrame
    cluster: list[str]
    fit: gmmlate.Fit

    def again(self, **options: Any) -> gmmlate.Fit:
        return gmmlate.fit(self.formula, self.data, cluster=self.cluster, **options)

    def projection(self) -> Any:
        return self.fit.rt("staircase")

    def many(self) -> Any:
        formula = self.formula.replace("y ~", "y + rare + age ~", 1)
        return gmmlate.fit_many(formula, self.data, cluster=self.cluster, split="older")


def _plain(name: str) -> Callable[[Study], object]:
    return lambda study: found() if callable(found := getattr(study.fit, name)) else found


# A label starts with the name of what it calls. The rest of a fit's public names are called without arguments.
WITH_ARGUMENTS: dict[str, Callable[[Study], object]] = {
    "fit": Study.again,
    "j_test": lambda study: [*map(study.fit.j_test, ("tsgmm", "egmm", "cue"))],
    "summary": lambda study: str(study.fit.summary()),
    "estimate ujive": lambda study: study.fit.estimate("ujive").confidence_set(),
    "estimate liml": lambda study: study.fit.estimate("liml"),
    "refit rare": lambda study: study.fit.refit(outcome="rare").wald,
    "profile": lambda study: study.fit.profile(np.linspace(0, 3, 50)),
    "influence": lambda study: study.fit.influence("egmm"),
    "gmm": lambda study: study.fit.gmm(np.eye(len(study.fit.wald))),
    "balance": lambda study: study.fit.balance(TRAITS),
    "monotonicity": lambda study: study.fit.monotonicity(TRAITS),
    "compliers": lambda study: study.fit.compliers(TRAITS),
    "j_power": lambda study: study.fit.j_power(np.linspace(1, 2, len(study.fit.wald))),
    "matching": lambda study: study.fit.matching("2sls"),
    "rt set": lambda study: study.fit.rt().confidence_set(),
    "rt complier_share": lambda study: study.fit.rt("complier_share"),
    "rt bounds": lambda study: study.projection().bounds(draws=100),
    "rt reconstruction": lambda study: study.projection().reconstruction(),
    "rt weighting_check": lambda study: study.projection().weighting_check(draws=50),
    "split": lambda study: study.fit.rt(gmmlate.Compensatory(share=0.7), splits=study.fit.split()),
    "fit_many": lambda study: study.many().tidy(),
    "table": lambda study: str(gmmlate.table([study.fit])),
}
_CALLED = {label.split()[0] for label in WITH_ARGUMENTS}
METHODS = WITH_ARGUMENTS | {name: _plain(name) for name in vars(gmmlate.Fit) if name[0] != "_" and name not in _CALLED}


def simulated(shape: Shape) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), shape.rows
    sizes = {"g": shape.clusters, "cell": shape.cells, "judge": shape.judges, "shift": 12, "week": 300, "race": 3}
    data = pd.DataFrame({name: rng.integers(size, size=n) for name, size in sizes.items()})
    data["g"] = data["g"].where(rng.random(n) > 0.2 * shape.is_lopsided, -1)
    binary, score, resistance = rng.random((shape.instruments, n)) < 0.5, rng.random(n), rng.random(n)
    leniency = np.linspace(0, 1, shape.judges)[data["judge"]]
    d = resistance < 0.02 + 0.25 * binary[0] + 0.2 * binary[1:].mean(axis=0) + 0.25 * score + 0.25 * leniency
    y, age = d * (1 + resistance) + resistance + rng.normal(size=n), rng.integers(18, 70, n)
    columns = {"d": d, "y": y, "score": score, "rare": y > 4, "age": age, "older": age > 40}
    columns |= {f"z{place}": one for place, one in enumerate(binary)}
    return data.assign(**columns, **{f"x{place}": rng.normal(size=n) for place in range(shape.controls)})


def _stop(*_: object) -> None:
    raise TimeoutError


def seconds_of(kind: str, shape: Shape) -> dict[str, float]:
    """By method. It is NaN where the method refuses the design, and infinite where it was stopped."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, _stop)
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    formula, data = KINDS[kind][0], simulated(shape)
    if kind == "sites":
        within = np.where(data["g"] < 0, -1, data["g"] % max(shape.clusters // shape.cells, 4))
        data["g"] = data["cell"] * shape.rows + within
    terms = {name: " + ".join(data.filter(regex=rf"^{x}\d")) for name, x in (("controls", "x"), ("binary", "z"))}
    formula, cluster, found = formula.format(groups=shape.instruments + 1, **terms), [*shape.cluster], {}
    study = Study(formula, data, cluster, gmmlate.fit(formula, data, cluster=cluster))
    for label, method in METHODS.items():
        start = time.process_time()
        signal.alarm(MOST_SECONDS)
        try:
            method(study)
            found[label] = time.process_time() - start
        except gmmlate.GmmlateError:
            # A refusal must come at once, and counts as an answer if it does not.
            found[label] = taken if (taken := time.process_time() - start) > NOTICED_SECONDS else np.nan
        except (TimeoutError, MemoryError):
            found[label] = np.inf
        signal.alarm(0)
    return found


def compare(kind: str, changes: list[str]) -> list[bool]:
    usual_peak, usual = in_child(seconds_of, kind, USUAL)
    answered = {label: seconds for label, seconds in usual.items() if not np.isnan(seconds)}
    slowest = max(answered, key=answered.__getitem__)
    print(f"{kind}: {len(answered)} methods answer, in {sum(answered.values()):.1f} s; the slowest is {slowest}")
    verdicts = []
    for change in changes:
        shape, factor = CHANGES[change]
        # Clusters or controls tie ten times the sites together in a matrix with a hundred times the entries.
        factor = 100 if change == "cells" and kind in ("crossed", "controlled") else factor
        peak, found = in_child(seconds_of, kind, shape)
        # A method that finds its work done at the usual size is held to the time of a fit.
        ratios = {label: found[label] / np.fmax(usual[label], usual["fit"]) for label in found}
        cliffs = [
            label for label in found if found[label] > NOTICED_SECONDS and ratios[label] > NEEDS.get(label, factor)
        ]
        is_lean = peak < max(NOTICED_GB, min(factor, 10) * usual_peak)
        total = f"{np.nansum([*found.values()]):.0f} s, {peak:.1f} GB"
        verdicts.append(report(f"  {change}", total, f"<= {factor} times", is_lean and not cliffs))
        for label in cliffs:
            print(f"      {label}: {found[label]:.1f} s, from {usual[label]:.2f} s", flush=True)
    return verdicts


def main(words: list[str]) -> bool:
    if unknown := set(words) - {*KINDS, *CHANGES}:
        sys.exit(f"Unknown: {', '.join(unknown)}. The words are: {', '.join([*KINDS, *CHANGES])}.")
    kinds, changes = ([name for name in names if name in words] or [*names] for names in (KINDS, CHANGES))
    met = [compare(kind, [change for change in changes if change not in KINDS[kind][1]]) for kind in kinds]
    return all(map(all, met))


if __name__ == "__main__":
    use_one_thread()
    sys.exit(not main(sys.argv[1:]))
