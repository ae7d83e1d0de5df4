"""Ordinary designs on which a textbook analysis fails in silence. The effect is 1 unless a docstring says otherwise."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from gmmlate.replication.atlas.samplers import Drawn, normal, shock

# The lognormal's mean, times the share of the treated who get it.
WINDFALL = 0.1 * float(np.exp(2.5))
# By stratum: how far it leans to the higher arms, and by arm its propensity score.
LEANS = np.linspace(-1, 1, 6)
ARM_SHARES = 1 / 3 + 0.2 * np.outer(LEANS, [-1, 0, 1])
ARM_SCORES = np.add.outer(np.linspace(0.05, 0.55, 6), [0.0, 0.2, 0.4])
LEVELS = 1 + 0.5 * LEANS


def strong_arms(rng: Generator) -> Drawn:
    """Three arms that are far apart in take-up, with an effect that rises steeply in resistance."""
    arm, resistance = rng.integers(3, size=1000), rng.random(1000)
    d = 1 * (resistance < 0.25 * (arm + 1))
    y = d * (1 + 4 * (resistance - 0.5)) + 3 * resistance + 0.5 * normal(rng, len(d))
    return Drawn("y ~ [d ~ C(arm)]", pd.DataFrame({"y": y, "d": d, "arm": arm}))


def idle_judges(rng: Generator) -> Drawn:
    """Thirty judges do not differ at all, and the 20 cases of each shift share a shock. The effect is 0."""
    shift = np.arange(300).repeat(20)
    resistance = shock(rng, shift, np.sqrt(0.3)) + np.sqrt(0.7) * normal(rng, len(shift))
    y = 0.9 * resistance + 0.44 * normal(rng, len(shift))
    data = pd.DataFrame({"y": y, "d": 1 * (resistance > 0), "judge": shift // 10, "shift": shift})
    return Drawn("y ~ [d ~ C(judge)]", data, ("shift",))


def minority(rng: Generator) -> Drawn:
    """The offer is weak in a subgroup of 15%, whose effect is 0.5 higher."""
    group, z, resistance = 1 * (rng.random(2000) < 0.15), rng.integers(2, size=2000), rng.random(2000)
    d = 1 * (resistance < 0.3 + 0.2 * z)
    y = (1 + 0.5 * group) * d + 3 * resistance + 0.5 * normal(rng, len(d))
    return Drawn("y ~ [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z, "group": group}))


def hump(rng: Generator, *, bend: float) -> Drawn:
    """The outcome is humped in age, and so is eligibility unless ``bend`` is zero."""
    age, school, female = rng.uniform(-1.7, 1.7, 2000), normal(rng, 2000), rng.integers(2, size=2000)
    z = 1 * (rng.random(len(age)) < special.expit(0.6 * school + 0.4 * female - bend * (age**2 - 1)))
    resistance = rng.random(len(age))
    d = 1 * (resistance < 0.2 + 0.5 * z)
    y = d + 0.3 * age - 0.4 * age**2 + 0.3 * school - 0.2 * female + resistance + 0.7 * normal(rng, len(d))
    data = pd.DataFrame({"y": y, "d": d, "z": z, "age": age, "school": school, "female": female})
    return Drawn("y ~ age + school + female + [d ~ z]", data)


def cut_off(rng: Generator) -> Drawn:
    """A sound fuzzy discontinuity, with a slope on each side."""
    score, resistance = rng.uniform(-1, 1, 1500), rng.random(1500)
    z = 1 * (score > 0)
    d = 1 * (resistance < 0.2 + 0.5 * z + 0.1 * score)
    y = d + score + resistance + 0.5 * normal(rng, len(d))
    return Drawn("y ~ score + score:z + [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z, "score": score}))


def distant_cells(rng: Generator) -> Drawn:
    """Eighty examiners have 6 to 120 cases each, in cells whose outcomes lie far from zero."""
    judge = np.arange(80).repeat(np.geomspace(6, 120, 80).round().astype(int))
    cell, resistance = 20 * (judge % 8) + rng.integers(20, size=len(judge)), normal(rng, len(judge))
    d = 1 * (resistance < shock(rng, judge, 0.5))
    y = shock(rng, cell, 20.0) + d + 0.8 * resistance + 0.6 * normal(rng, len(d))
    return Drawn("y ~ [d ~ C(judge)] | cell", pd.DataFrame({"y": y, "d": d, "judge": judge, "cell": cell}))


def dockets(rng: Generator) -> Drawn:
    """Each of 40 judges hears eight dockets, whose ten cases share a shock. The fit is clustered by both."""
    docket = np.arange(320).repeat(10)
    judge = docket // 8
    resistance = shock(rng, docket, 0.3) + np.sqrt(0.91) * normal(rng, len(docket))
    d = 1 * (resistance < np.linspace(-0.5, 0.5, 40)[judge])
    y = d + 0.8 * resistance + 0.6 * normal(rng, len(d))
    data = pd.DataFrame({"y": y, "d": d, "judge": judge, "docket": docket, "court": judge % 4})
    return Drawn("y ~ [d ~ C(judge)] | court", data, ("judge", "docket"))


def low_take_up(rng: Generator) -> Drawn:
    """Selection is normal, and take-up is at most 35%, so two thirds of the ATE lie beyond the data."""
    arm, resistance = rng.integers(4, size=6000), normal(rng, 6000)
    d = 1 * (special.ndtr(resistance) < 0.05 + 0.1 * arm)
    y = d * (1 - resistance) + 0.3 * resistance + 0.5 * normal(rng, len(d))
    return Drawn("y ~ [d ~ thresholds(arm)]", pd.DataFrame({"y": y, "d": d, "arm": arm}))


def curve_in_strata(rng: Generator) -> Drawn:
    """The MTE is a line whose level, like the offers and the take-up, differs between six absorbed strata."""
    cell, resistance = rng.integers(len(LEANS), size=6000), rng.random(6000)
    arm = (rng.random((len(cell), 1)) > ARM_SHARES.cumsum(axis=1)[cell, :2]).sum(axis=1)
    d = 1 * (resistance < ARM_SCORES[cell, arm])
    y = d * (LEVELS[cell] + 1 - 2 * resistance) + resistance + shock(rng, cell) + 0.5 * normal(rng, len(d))
    return Drawn("y ~ [d ~ thresholds(arm)] | cell", pd.DataFrame({"y": y, "d": d, "arm": arm, "cell": cell}))


def averages_in_strata() -> dict[str, float]:
    treated = np.average(LEVELS[:, None] + 1 - ARM_SCORES, weights=ARM_SHARES * ARM_SCORES)
    untreated = np.average(LEVELS[:, None] - ARM_SCORES, weights=ARM_SHARES * (1 - ARM_SCORES))
    return {"ate": 1.0, "att": float(treated), "atu": float(untreated)}


def noisy_judges(rng: Generator) -> Drawn:
    """The MTE falls along a line, selection is strong, and each of 40 judges' rates rests on 120 cases."""
    judge, resistance = np.arange(40).repeat(120), rng.random(4800)
    d = 1 * (resistance < noisy_judges_scores()[judge])
    y = d * (2 - 2 * resistance) + 3 * resistance + 0.5 * normal(rng, len(d))
    return Drawn("y ~ [d ~ C(judge)]", pd.DataFrame({"y": y, "d": d, "judge": judge}))


def noisy_judges_scores() -> np.ndarray:
    return np.linspace(0.25, 0.75, 40)


def windfall(rng: Generator) -> Drawn:
    """The arms are equal, and a tenth of the treated get a lognormal windfall. The effect is ``WINDFALL``."""
    z = rng.integers(2, size=400)
    d = z * (rng.random(len(z)) < 0.7)
    y = normal(rng, len(d)) + d * (rng.random(len(d)) < 0.1) * rng.lognormal(2, 1, len(d))
    return Drawn("y ~ [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z}))
