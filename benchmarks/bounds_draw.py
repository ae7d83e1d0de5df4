"""A whole multiplier draw of the patent bounds, against solving that draw's linear programmes through cvxpy.

A whole draw perturbs the primitives, rebuilds the weights, projects, and bounds the PRTE under five restrictions.
"""

import sys
import warnings
from functools import partial

import numpy as np
from measure import in_child, report, timed, use_one_thread
from real_data import patent_design

import gmmlate
from gmmlate._numerics.arrays import Floats
from gmmlate.compliance.geometry import Geometry
from gmmlate.targets.bounds import multiplier
from gmmlate.targets.bounds import regions as bounds
from gmmlate.targets.bounds.restrictions import solve_with_cvxpy
from gmmlate.targets.projection import DEFAULT_STEP, Projection

DRAWS = 1_000
CHECKED_DRAWS = 3
LEAST_RATIO = 300
MOST_SECONDS = 20
MOST_GIGABYTES = 1
TOLERANCE = 1e-6

on_frontier = partial(gmmlate.Restriction, lower=0, frontier_only=True, weighting_agreement=True)
RESTRICTIONS = {"nonnegative": on_frontier(), "increasing": on_frontier(mte="increasing")} | {
    f"cap{cap}": on_frontier(mte="increasing", cap=cap) for cap in (3, 4, 5)
}


def staircase() -> Projection:
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    fit = gmmlate.fit(*patent_design(), cluster="examiner", correction="cr1")
    projected = fit.rt("staircase", types=fit.types(pool="technology"))
    assert isinstance(projected, Projection)
    return projected


def all_draws() -> tuple[float, int]:
    """The time of the public call, and how many of its draws failed."""
    seconds, table = timed(partial(staircase().bounds, RESTRICTIONS, draws=DRAWS), repeats=1)
    return seconds, int(table["failed_draws"].sum())


def through_cvxpy(geometry: Geometry, wald: Floats) -> Floats:
    return np.array([solve_with_cvxpy(geometry, wald, restriction) for restriction in RESTRICTIONS.values()])


def against_cvxpy() -> tuple[float, int]:
    """cvxpy's least time over the real data and some perturbed draws, and on how many of them the two agree."""
    projected = staircase()
    fitted, type_target = projected._fitted, projected._type_target
    stretch = fitted.analysis.design.sample.n ** (0.5 - DEFAULT_STEP)
    real = fitted.primitives, fitted.analysis.wald.estimate
    times, agreeing = [], 0
    for primitives, wald in (real, *multiplier.perturbations(fitted, CHECKED_DRAWS, stretch, seed=0)):
        ends, _, handed_over = bounds.rebuild(fitted, type_target, primitives, wald, list(RESTRICTIONS.values()))
        seconds, expected = timed(
            partial(through_cvxpy, Geometry.of(fitted.ladder, type_target, primitives), wald), repeats=1
        )
        times.append(seconds)
        # A bound that was handed over would only compare cvxpy with itself.
        agreeing += not handed_over.any() and np.allclose(ends, expected, rtol=TOLERANCE, atol=0)
    return min(times), agreeing


def main() -> int:
    use_one_thread()
    gigabytes, (seconds, failed) = in_child(all_draws)
    slow, agreeing = against_cvxpy()
    ratio, checked = slow / (seconds / DRAWS), CHECKED_DRAWS + 1
    print(f"A whole draw takes {1e3 * seconds / DRAWS:.1f} ms; its linear programmes take {slow:.1f} s through cvxpy.")
    verdicts = [
        report("Equal to cvxpy, on the data and on perturbed draws", str(agreeing), str(checked), agreeing == checked),
        report("Times as fast as cvxpy", f"{ratio:,.0f}", f">= {LEAST_RATIO}", ratio >= LEAST_RATIO),
        report(f"{DRAWS:,} draws, seconds", f"{seconds:.1f}", f"<= {MOST_SECONDS}", seconds <= MOST_SECONDS),
        report("Peak memory, GB", f"{gigabytes:.2f}", f"< {MOST_GIGABYTES}", gigabytes < MOST_GIGABYTES),
        report("Failed draws", str(failed), "0", failed == 0),
    ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
