"""Ways to draw a sample of cases and their judges. The mean effect is 1."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from gmmlate.replication.atlas.samplers import Drawn, normal, shock


def courts(
    rng: Generator,
    *,
    judges: int,
    cases: int,
    courts: int = 10,
    months: int = 20,
    spread: float = 0.3,
    instruments: str = "thresholds(leniency(judge), 4)",
) -> Drawn:
    """Each judge sits in one court, and draws cases at random within its months. ``own`` is the leave-one-out rate."""
    judge = np.arange(judges).repeat(cases)
    cell, resistance = months * (judge % courts) + rng.integers(months, size=len(judge)), normal(rng, len(judge))
    d = 1 * (resistance < shock(rng, judge, spread) + shock(rng, cell, 0.3))
    y = d + 0.8 * resistance + 0.6 * normal(rng, len(d)) + shock(rng, cell, 0.5)
    net = d - (np.bincount(cell, d) / np.maximum(np.bincount(cell), 1))[cell]
    own = (np.bincount(judge, net)[judge] - net) / (cases - 1)
    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell, "own": own})
    return Drawn(f"y ~ [d ~ {instruments}] | cell", data)


def bench(rng: Generator, *, judges: int, cases: int) -> Drawn:
    """A few judges of rising strictness, with a step for each but the last, clustered by judge."""
    judge, resistance = np.arange(judges).repeat(cases), rng.random(judges * cases)
    d = 1 * (resistance < 0.25 + 0.4 * judge / (judges - 1))
    data = {"y": d + resistance + normal(rng, len(d)), "d": d, "judge": judge, "week": rng.integers(50, size=len(d))}
    steps = " + ".join(f"I(judge >= {step})" for step in range(1, judges - 1))
    return Drawn(f"y ~ [d ~ {steps}] | week", pd.DataFrame(data), ("judge",))


def panel(
    rng: Generator,
    *,
    judges: int,
    cases: int,
    courts: int = 10,
    months: int = 1,
    spread: float = 0.3,
    instruments: str = "C(judge)",
    by_court: float = 0.0,
    rising: float = 0.0,
    returning: bool = False,
) -> Drawn:
    """Every court has the same panel, from strict to lenient, so that the estimands are the same in every sample.

    The effect is ``by_court`` higher in half of the courts and lower in the others, and has the slope ``rising`` in a
    defendant's resistance. If ``returning``, three in ten defendants come back to their judge in other weeks.
    """
    visits = rng.choice([1, 2, 3], judges * cases, p=[0.7, 0.2, 0.1]) if returning else 1
    defendant = np.arange(judges * cases).repeat(visits)
    judge, week = defendant // cases, rng.integers(100, size=len(defendant))
    court, resistance = judge % courts, 0.8 * shock(rng, defendant) + 0.6 * normal(rng, len(judge))
    cell, lenient = months * court + rng.integers(months, size=len(judge)), np.linspace(-1, 1, judges // courts)
    d = 1 * (resistance < spread * (lenient / lenient.std())[judge // courts])
    effect = 1 + by_court * (-1) ** court + rising * resistance
    y = (
        effect * d
        + 0.8 * resistance
        + 0.6 * normal(rng, len(d))
        + shock(rng, cell, 0.5)
        + returning * shock(rng, week, 0.2)
    )
    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell, "week": week, "defendant": defendant})
    return Drawn(f"y ~ [d ~ {instruments}] | cell", data, ("week", "defendant") * returning)
