"""Samplers for the atlas of ordinary designs on which a textbook analysis fails in silence.

The *atlas* simulates how often the library's default intervals cover. Each sampler returns a sample with the formula
and the options to fit it. The outcome is y and the treatment d, whose effect is 1 unless a docstring says otherwise.
``treatment`` gives d = 1 where a row's *resistance* lies below a threshold. Resistance also enters the outcome, and so
makes d endogenous. The marginal treatment effect (MTE) is the effect as a function of resistance. ``group_shock`` gives
each row a normal draw that its group shares. In a formula, ``thresholds(arm)`` has an instrument for being in each arm
or above.

The stored atlas rests on the order of the random draws here.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from gmmlate.replication.atlas.samplers import Drawn, bernoulli, group_shock, normal, treatment

# A tenth of the treated get a windfall, whose lognormal distribution has the mean exp(2 + 1/2).
WINDFALL_EFFECT = 0.1 * float(np.exp(2.5))

# Each of six strata leans this far towards the highest of three arms.
STRATUM_LEAN = np.linspace(-1, 1, 6)

# These are the shares of each stratum that go to each arm, as strata × arms.
ARM_SHARES = 1 / 3 + 0.2 * np.outer(STRATUM_LEAN, [-1, 0, 1])

# These are the propensity scores, as strata × arms.
ARM_PROPENSITIES = np.add.outer(np.linspace(0.05, 0.55, 6), [0.0, 0.2, 0.4])

# These are the strata's average effects, whose mean is 1.
STRATUM_EFFECTS = 1 + 0.5 * STRATUM_LEAN

# These are the propensity scores of the 40 judges in noisy_judges.
NOISY_JUDGE_PROPENSITIES = np.linspace(0.25, 0.75, 40)


def strong_arms(rng: Generator) -> Drawn:
    """Draw three arms that are far apart in take-up. The effect rises steeply in resistance, around a mean of 1."""
    rows = 1000
    arm = rng.integers(3, size=rows)
    resistance = rng.random(rows)
    d = treatment(resistance, 0.25 * (arm + 1))

    effect = 1 + 4 * (resistance - 0.5)
    y = d * effect + 3 * resistance + 0.5 * normal(rng, rows)
    return Drawn("y ~ [d ~ C(arm)]", pd.DataFrame({"y": y, "d": d, "arm": arm}))


def identical_judges(rng: Generator) -> Drawn:
    """Draw 30 judges who do not differ at all, so that the instruments are irrelevant. The effect is 0.

    Each judge works ten shifts, whose 20 cases share a shock. The fit is clustered by shift.
    """
    shift = np.arange(300).repeat(20)
    rows = len(shift)
    latent_index = group_shock(rng, shift, np.sqrt(0.3)) + np.sqrt(0.7) * normal(rng, rows)
    d = (latent_index > 0).astype(int)
    y = 0.9 * latent_index + 0.44 * normal(rng, rows)

    data = pd.DataFrame({"y": y, "d": d, "judge": shift // 10, "shift": shift})
    return Drawn("y ~ [d ~ C(judge)]", data, cluster=("shift",))


def small_subgroup(rng: Generator) -> Drawn:
    """Draw an offer, with a subgroup of 15% of the rows in which the effect is 0.5 higher.

    The offer raises take-up alike for all, but the subgroup has so few rows that the instrument is weak within it.
    """
    rows = 2000
    group = bernoulli(rng, 0.15, rows)
    z = rng.integers(2, size=rows)
    resistance = rng.random(rows)
    d = treatment(resistance, 0.3 + 0.2 * z)

    effect = 1 + 0.5 * group
    y = effect * d + 3 * resistance + 0.5 * normal(rng, rows)
    return Drawn("y ~ [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z, "group": group}))


def hump(rng: Generator, *, bend: float) -> Drawn:
    """Draw an outcome that is humped in age, for a formula that is linear in age.

    The log odds of the instrument z are humped too, with the curvature ``bend``. So z is correlated with the hump that
    the formula omits, which biases 2SLS. If ``bend`` is zero, z is independent of age and the hump is harmless.
    """
    rows = 2000
    age = rng.uniform(-1.7, 1.7, rows)
    school = normal(rng, rows)
    female = rng.integers(2, size=rows)

    log_odds = 0.6 * school + 0.4 * female - bend * (age**2 - 1)
    z = bernoulli(rng, special.expit(log_odds), rows)
    resistance = rng.random(rows)
    d = treatment(resistance, 0.2 + 0.5 * z)

    y = d + 0.3 * age - 0.4 * age**2 + 0.3 * school - 0.2 * female + resistance + 0.7 * normal(rng, rows)
    data = pd.DataFrame({"y": y, "d": d, "z": z, "age": age, "school": school, "female": female})
    return Drawn("y ~ age + school + female + [d ~ z]", data)


def cut_off(rng: Generator) -> Drawn:
    """Draw a sound fuzzy discontinuity, for a formula with a slope on each side of the cut-off."""
    rows = 1500
    score = rng.uniform(-1, 1, rows)
    resistance = rng.random(rows)
    z = (score > 0).astype(int)
    d = treatment(resistance, 0.2 + 0.5 * z + 0.1 * score)

    y = d + score + resistance + 0.5 * normal(rng, rows)
    return Drawn("y ~ score + score:z + [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z, "score": score}))


def distant_cells(rng: Generator) -> Drawn:
    """Draw 80 judges with 6 to 120 cases each, in absorbed cells whose outcomes lie far from zero.

    UJIVE would move with the cells' levels here, unless their means are first taken out of the outcome.
    """
    caseloads = np.geomspace(6, 120, 80).round().astype(int)
    judge = np.arange(80).repeat(caseloads)
    rows = len(judge)
    court = judge % 8
    cell = 20 * court + rng.integers(20, size=rows)

    resistance = normal(rng, rows)
    leniency = group_shock(rng, judge, 0.5)
    d = treatment(resistance, leniency)

    y = group_shock(rng, cell, 20.0) + d + 0.8 * resistance + 0.6 * normal(rng, rows)
    return Drawn("y ~ [d ~ C(judge)] | cell", pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell}))


def dockets(rng: Generator) -> Drawn:
    """Draw 40 judges who each hear eight dockets, whose ten cases share a shock. The fit is clustered by both."""
    docket = np.arange(320).repeat(10)
    rows = len(docket)
    judge = docket // 8

    # The two parts' variances add up to one.
    resistance = group_shock(rng, docket, 0.3) + np.sqrt(0.91) * normal(rng, rows)
    leniency = np.linspace(-0.5, 0.5, 40)
    d = treatment(resistance, leniency[judge])
    y = d + 0.8 * resistance + 0.6 * normal(rng, rows)

    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "docket": docket, "court": judge % 4})
    return Drawn("y ~ [d ~ C(judge)] | court", data, cluster=("judge", "docket"))


def low_take_up(rng: Generator) -> Drawn:
    """Draw four arms whose take-up is at most 35%. The ATE is 1, but two thirds of the people are never treated.

    The effect is linear in a normal resistance, so the MTE is curved in the propensity score, and a fitted line
    extrapolates it wrongly.
    """
    rows = 6000
    arm = rng.integers(4, size=rows)
    resistance = normal(rng, rows)
    d = treatment(special.ndtr(resistance), 0.05 + 0.1 * arm)

    effect = 1 - resistance
    y = d * effect + 0.3 * resistance + 0.5 * normal(rng, rows)
    return Drawn("y ~ [d ~ thresholds(arm)]", pd.DataFrame({"y": y, "d": d, "arm": arm}))


def mte_in_strata(rng: Generator) -> Drawn:
    """Draw three arms in six absorbed strata, which differ in their arms' shares, their take-up and their effects.

    In each stratum the MTE is a line with the slope −2.
    """
    rows = 6000
    cell = rng.integers(len(STRATUM_LEAN), size=rows)
    resistance = rng.random(rows)

    # A row's arm is the number of its stratum's cumulative shares that a uniform draw exceeds. The last of those is
    # one, so only the first two count.
    cumulative_shares = ARM_SHARES.cumsum(axis=1)[cell, :2]
    arm = (rng.random((rows, 1)) > cumulative_shares).sum(axis=1)
    d = treatment(resistance, ARM_PROPENSITIES[cell, arm])

    effect = STRATUM_EFFECTS[cell] + 1 - 2 * resistance
    y = d * effect + resistance + group_shock(rng, cell) + 0.5 * normal(rng, rows)
    return Drawn("y ~ [d ~ thresholds(arm)] | cell", pd.DataFrame({"y": y, "d": d, "arm": arm, "cell": cell}))


def true_averages_in_strata() -> dict[str, float]:
    """Return the ATE, ATT and ATU in the population of ``mte_in_strata``."""
    # At the propensity score p, the mean resistance is p / 2 among the treated and (1 + p) / 2 among the others.
    effect_on_treated = STRATUM_EFFECTS[:, None] + 1 - ARM_PROPENSITIES
    effect_on_untreated = STRATUM_EFFECTS[:, None] - ARM_PROPENSITIES

    att = np.average(effect_on_treated, weights=ARM_SHARES * ARM_PROPENSITIES)
    atu = np.average(effect_on_untreated, weights=ARM_SHARES * (1 - ARM_PROPENSITIES))
    return {"ate": 1.0, "att": float(att), "atu": float(atu)}


def noisy_judges(rng: Generator) -> Drawn:
    """Draw 40 judges whose rates each rest on only 120 cases, under strong selection.

    The MTE is a line with the slope −2, around a mean of 1.
    """
    judge = np.arange(len(NOISY_JUDGE_PROPENSITIES)).repeat(120)
    rows = len(judge)
    resistance = rng.random(rows)
    d = treatment(resistance, NOISY_JUDGE_PROPENSITIES[judge])

    effect = 2 - 2 * resistance
    y = d * effect + 3 * resistance + 0.5 * normal(rng, rows)
    return Drawn("y ~ [d ~ C(judge)]", pd.DataFrame({"y": y, "d": d, "judge": judge}))


def windfall(rng: Generator) -> Drawn:
    """Draw two equally likely arms, where a tenth of the treated get a lognormal windfall.

    The mean effect is ``WINDFALL_EFFECT``.
    """
    rows = 400
    z = rng.integers(2, size=rows)
    d = z * bernoulli(rng, 0.7, rows)

    untreated = normal(rng, rows)
    is_lucky = bernoulli(rng, 0.1, rows)
    y = untreated + d * is_lucky * rng.lognormal(2, 1, rows)
    return Drawn("y ~ [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z}))
