"""The default bounds on the Philadelphia bail data, where no closed form applies, against cvxpy on the same draws."""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import report, timed, use_one_thread

import gmmlate
from gmmlate.compliance.geometry import Geometry
from gmmlate.targets.bounds import multiplier
from gmmlate.targets.bounds.restrictions import solve_by_dual, solve_with_cvxpy
from gmmlate.targets.projection import DEFAULT_STEP

DRAWS, CHECKED_DRAWS = 200, 10
DESIGNS = [(3, None), (4, "bailDate"), (5, None)]
LEAST_RATIO = 5
MOST_SECONDS = 10
TOLERANCE = 1e-6
DEFAULT = gmmlate.Restriction(cap=3)
ROOT = Path(__file__).resolve().parents[1]


def bail_file() -> Path:
    for folder in (os.environ.get("GMMLATE_DATA"), ROOT / "resources/raw", ROOT.parent / "shared/data"):
        if folder and (path := Path(folder, "stevenson.rda").expanduser()).is_file():
            return path
    raise SystemExit("This benchmark needs stevenson.rda, in resources/raw/ or the folder that GMMLATE_DATA names.")


def against_cvxpy(projected: gmmlate.Projection) -> tuple[float, int]:
    """cvxpy's mean time on the data and the first draws, and on how many of them the two agree, infeasible or not."""
    fitted, times, agreeing = projected._fitted, [], 0
    stretch = fitted.analysis.design.sample.n ** (0.5 - DEFAULT_STEP)
    real = fitted.primitives, fitted.analysis.wald.estimate
    for primitives, wald in (real, *multiplier.perturbations(fitted, CHECKED_DRAWS, stretch, seed=0)):
        geometry = Geometry.of(fitted.ladder, projected._type_target, primitives)
        seconds, expected = timed(partial(solve_with_cvxpy, geometry, wald, DEFAULT), repeats=1)
        times.append(seconds)
        ends = solve_by_dual(geometry, wald, DEFAULT)
        agreeing += ends is not None and np.allclose(ends, expected, rtol=0, atol=TOLERANCE, equal_nan=True)
    # The first call also imports cvxpy.
    return float(np.mean(times[1:])), agreeing


def main() -> int:
    use_one_thread()
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    cases, verdicts = gmmlate.read(bail_file()), []
    for groups, cluster in DESIGNS:
        formula = f"guilt ~ [jail3 ~ thresholds(leniency(judge_pre), {groups})] | bailDate"
        projected = gmmlate.fit(formula, cases, cluster=cluster).rt("staircase")
        assert isinstance(projected, gmmlate.Projection)
        seconds, table = timed(partial(projected.bounds, draws=DRAWS), repeats=1)
        slow, agreeing = against_cvxpy(projected)
        ratio, checked, row = slow * DRAWS / seconds, CHECKED_DRAWS + 1, table.iloc[0]
        print(f"{groups} groups, clustered by {cluster or 'case'}: {row['shortened_draws']} draws were shortened.")
        verdicts += [
            report("Equal to cvxpy, on the data and on draws", str(agreeing), str(checked), agreeing == checked),
            report("Times as fast as cvxpy", f"{ratio:.0f}", f">= {LEAST_RATIO}", ratio >= LEAST_RATIO),
            report(f"{DRAWS} draws, seconds", f"{seconds:.1f}", f"<= {MOST_SECONDS}", seconds <= MOST_SECONDS),
            report("Failed draws", str(row["failed_draws"]), "0", row["failed_draws"] == 0),
        ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
