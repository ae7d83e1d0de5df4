"""Samplers of cases and their judges, for the atlas. Each returns a sample with the formula and the options to fit it.

The *atlas* simulates how often the library's default intervals cover. A case is treated (d = 1) when its *resistance*
lies below its judge's leniency. Resistance also enters the outcome y, which makes d endogenous. The mean effect is 1. A
*cell* is a month in a court, and ``group_shock`` gives each row a normal draw that its group shares.

In a formula, ``C(judge)`` is the judges' dummies, and ``leniency(judge)`` is a judge's treatment rate in other cases.
``thresholds(x, 4)`` cuts x into four quantile groups, with an instrument for being above each cut.

The stored atlas rests on the order of the random draws here, so some draws are made even where they are not used.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from gmmlate.replication.atlas.samplers import Drawn, group_shock, normal, treatment
from gmmlate.replication.frames import Codes, Floats


def random_judges(
    rng: Generator,
    *,
    judges: int,
    cases: int,
    courts: int = 10,
    months: int = 20,
    spread: float = 0.3,
    instruments: str = "thresholds(leniency(judge), 4)",
) -> Drawn:
    """Draw judges whose leniency is normal, and new in every sample. Each sits in one court, in all its months.

    Args:
        rng: The random generator.
        judges: The number of judges.
        cases: The number of cases for each.
        courts: The number of courts.
        months: The number of months. Each cell has a shock to the treatment and one to the outcome, and is absorbed.
        spread: The standard deviation of leniency, where that of resistance is one.
        instruments: The formula's instruments. They may use the column ``own``, the judge's leave-one-out rate.
    """
    judge = np.arange(judges).repeat(cases)
    size = len(judge)
    court = judge % courts
    cell = months * court + rng.integers(months, size=size)

    resistance = normal(rng, size)
    leniency = group_shock(rng, judge, spread)
    d = treatment(resistance, leniency + group_shock(rng, cell, 0.3))
    y = d + 0.8 * resistance + 0.6 * normal(rng, size) + group_shock(rng, cell, 0.5)

    rate = _leave_one_out_rate(d, judge, cell, cases)
    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell, "own": rate})
    return Drawn(f"y ~ [d ~ {instruments}] | cell", data)


def _leave_one_out_rate(d: Codes, judge: Codes, cell: Codes, cases: int) -> Floats:
    """Return the mean treatment, net of the cells' means, in the other cases of each case's judge."""
    # A cell may have drawn no case.
    cell_size = np.maximum(np.bincount(cell), 1)
    cell_mean = np.bincount(cell, d) / cell_size
    residual = d - cell_mean[cell]

    judge_total = np.bincount(judge, residual)
    return np.asarray((judge_total[judge] - residual) / (cases - 1))


def judges_as_clusters(rng: Generator, *, judges: int, cases: int) -> Drawn:
    """Draw a few judges of rising leniency with ``cases`` each, for a fit that is clustered by judge.

    The instruments are the steps from each judge to the next. The last step is left out, so that they stop short of a
    full set of dummies for the clusters. The fit absorbs 50 weeks.
    """
    judge = np.arange(judges).repeat(cases)
    size = len(judge)
    resistance = rng.random(size)
    d = treatment(resistance, 0.25 + 0.4 * judge / (judges - 1))
    y = d + resistance + normal(rng, size)
    week = rng.integers(50, size=size)

    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "week": week})
    steps = " + ".join(f"I(judge >= {step})" for step in range(1, judges - 1))
    return Drawn(f"y ~ [d ~ {steps}] | week", data, cluster=("judge",))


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
    """Draw courts that each have the same panel of judges, evenly spaced from strict to lenient.

    Leniency is not drawn, so the estimands are the same in every sample.

    Args:
        rng: The random generator.
        judges: The number of judges in all courts together.
        cases: The number of defendants for each.
        courts: The number of courts.
        months: The number of months. Each cell has a shock to the outcome, and is absorbed.
        spread: The standard deviation of leniency, where that of resistance is one.
        instruments: The formula's instruments.
        by_court: The effect is this much higher in half of the courts, and this much lower in the others.
        rising: The effect's slope in resistance.
        returning: Whether three in ten defendants come back to their judge, once or twice. Each of 100 weeks then has a
            shock, and the fit is clustered by week and defendant.
    """
    defendant = np.arange(judges * cases)
    if returning:
        visits = rng.choice([1, 2, 3], len(defendant), p=[0.7, 0.2, 0.1])
        defendant = defendant.repeat(visits)
    size = len(defendant)

    judge = defendant // cases
    court = judge % courts
    seat_on_panel = judge // courts
    week = rng.integers(100, size=size)
    resistance = 0.8 * group_shock(rng, defendant) + 0.6 * normal(rng, size)
    cell = months * court + rng.integers(months, size=size)

    evenly_spaced = np.linspace(-1, 1, judges // courts)
    standardised_leniency = evenly_spaced / evenly_spaced.std()
    d = treatment(resistance, spread * standardised_leniency[seat_on_panel])

    effect = 1 + by_court * (-1) ** court + rising * resistance
    y = effect * d + 0.8 * resistance + 0.6 * normal(rng, size) + group_shock(rng, cell, 0.5)
    week_shock = group_shock(rng, week, 0.2)
    cluster: tuple[str, ...] = ()
    if returning:
        y += week_shock
        cluster = ("week", "defendant")

    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell, "week": week, "defendant": defendant})
    return Drawn(f"y ~ [d ~ {instruments}] | cell", data, cluster)
