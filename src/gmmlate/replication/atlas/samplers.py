"""Ways to draw a sample. Each gives a formula, the data and the fit's options. The effect is 1 unless it says so."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from gmmlate.replication.frames import Codes, Floats

Noise = Callable[[Generator, int], Floats]


class Drawn(NamedTuple):
    formula: str
    data: pd.DataFrame
    cluster: tuple[str, ...] = ()
    weights: str | None = None
    learner: object = None


def normal(rng: Generator, n: int) -> Floats:
    return rng.standard_normal(n)


def lognormal(rng: Generator, n: int) -> Floats:
    return rng.lognormal(size=n)


def student(rng: Generator, n: int) -> Floats:
    """Three degrees of freedom: a variance, but no kurtosis."""
    return rng.standard_t(3, n)


def shock(rng: Generator, codes: Codes, spread: float = 1.0) -> Floats:
    """One normal draw for each group."""
    return np.asarray(rng.normal(0, spread, codes.max() + 1)[codes])


def encouragements(
    rng: Generator,
    *,
    rows: int,
    count: int,
    take_up: float,
    selection: float = 1.0,
    noise: Noise = normal,
    spread: float = 1.0,
    levels: tuple[int, ...] = (),
    clusters: tuple[int, ...] = (),
    sizes: float = 0.0,
    is_weighted: bool = False,
    louder: float = 0.0,
    unequal: float = 0.0,
) -> Drawn:
    """Independent coins, each of which raises take-up by ``take_up``.

    ``levels`` gives crossed fixed effects. ``clusters`` gives crossed clusters with shocks of their own, and the coins
    are then tossed for whole clusters, whose log sizes have the spread ``sizes``. ``louder`` is how much the first coin
    raises the noise. The effect differs between the first kind of clusters with the spread ``unequal``.
    """
    effects = {f"f{place}": rng.integers(many, size=rows) for place, many in enumerate(levels)}
    groups = {}
    for place, many in enumerate(clusters):
        size = np.exp(sizes * np.linspace(-1.7, 1.7, many))
        groups[f"g{place}"] = rng.choice(many, rows, p=size / size.sum())
    units = [*groups.values()] or [np.arange(rows)]
    coins = {f"z{place}": rng.integers(2, size=rows)[units[place % len(units)]] for place in range(count)}
    resistance = rng.random(rows)
    d = 1 * (resistance < 0.5 + take_up * (sum(coins.values()) - count / 2))
    y = d + selection * resistance + spread * noise(rng, rows) * (1 + louder * coins["z0"])
    y += sum(shock(rng, codes) for codes in effects.values()) + sum(shock(rng, codes, 0.4) for codes in groups.values())
    y += d * shock(rng, units[0], unequal) if unequal else 0.0
    data = pd.DataFrame({"y": y, "d": d, "w": rng.lognormal(0, 0.6, rows)} | coins | effects | groups)
    formula = f"y ~ [d ~ {' + '.join(coins)}]" + f" | {' + '.join(effects)}" * bool(effects)
    return Drawn(formula, data, tuple(groups), "w" if is_weighted else None)


def ladder(rng: Generator, *, rows: int, groups: int, rising: float = 0.0) -> Drawn:
    """Take-up rises with a score that is known. The effect has the slope ``rising`` in resistance."""
    score, resistance = rng.random((2, rows))
    d = 1 * (resistance < 0.1 + 0.8 * score)
    data = pd.DataFrame(
        {"y": (1 + rising * (resistance - 0.5)) * d + resistance + normal(rng, rows), "d": d, "score": score}
    )
    return Drawn(f"y ~ [d ~ thresholds(score, {groups})]", data)


def trial(
    rng: Generator,
    *,
    sites: int,
    strata: int = 1,
    units: int,
    rows: int = 1,
    one_in: int = 2,
    take_up: float = 1.0,
    noise: Noise = normal,
    louder: float = 0.0,
    effects: Floats | None = None,
    unequal: float = 0.0,
) -> Drawn:
    """In each stratum of each site, ``one_in`` so many units is assigned. A unit of several rows is a cluster.

    The sites' ``effects`` may be given. Or they are drawn with the spread ``unequal``, and the sites are the clusters.
    """
    unit = np.arange(sites * strata * units).repeat(rows)
    stratum, z, resistance = unit // units, 1 * (unit % units % one_in == 0), rng.random(len(unit))
    is_full = take_up == 1
    d = z if is_full else 1 * (resistance < 0.15 + take_up * z)
    own = noise(rng, len(unit)) * (1 + louder * z) if is_full else 3 * resistance + 0.5 * noise(rng, len(unit))
    y = d + shock(rng, stratum) + own + (rows > 1) * shock(rng, unit, 0.4)
    site = stratum // strata
    y += d * (shock(rng, site, unequal) if unequal else 0.0 if effects is None else effects[site] - 1)
    data = pd.DataFrame({"y": y, "d": d, "z": z, "site": site, "stratum": stratum, "unit": unit})
    return Drawn("y ~ [d ~ by(z, site)] | stratum", data, ("site",) if unequal else ("unit",) * (rows > 1))


def arms(rng: Generator, *, rows: int, count: int, step: float, noise: float) -> Drawn:
    """Each arm raises take-up by ``step`` over the one before, and selection into treatment is strong."""
    arm, resistance = rng.integers(count, size=rows), rng.random(rows)
    d = 1 * (resistance < 0.45 + step * arm)
    data = pd.DataFrame({"y": d + 3 * resistance + noise * normal(rng, rows), "d": d, "arm": arm})
    return Drawn(f"y ~ [d ~ {'C(arm)' if count > 2 else 'arm'}]", data)


def strata(
    rng: Generator, *, rows: int, offered: Floats, take_up: Floats, effects: Floats, noise: float = 0.5
) -> Drawn:
    """One offer, whose rate, take-up and effect all differ by stratum."""
    cell, resistance = rng.integers(len(offered), size=rows), rng.random(rows)
    z = 1 * (rng.random(rows) < offered[cell])
    d = 1 * (resistance < 0.1 + take_up[cell] * z)
    y = effects[cell] * d + noise * (resistance + normal(rng, rows))
    return Drawn("y ~ [d ~ z] | cell", pd.DataFrame({"y": y, "d": d, "z": z, "cell": cell}))


def screening(rng: Generator, *, rows: int, offered: float, risk: float) -> Drawn:
    """A minority is invited, seven in ten of them come, and that halves a small risk."""
    z = 1 * (rng.random(rows) < offered)
    d = z * (rng.random(rows) < 0.7)
    y = 1 * (rng.random(rows) < risk / (1 + d))
    return Drawn("y ~ [d ~ z]", pd.DataFrame({"y": y, "d": d, "z": z}))


def events(rng: Generator, *, sites: int, rows: int, risk: float) -> Drawn:
    """Half of each site is treated, to no effect on a rare event."""
    site, d = np.arange(sites).repeat(rows), np.arange(sites * rows) % 2
    return Drawn("y ~ [d ~ by(d, site)]", pd.DataFrame({"y": 1 * (rng.random(len(d)) < risk), "d": d, "site": site}))
