"""Populations spelt out person by person, and what follows from them by brute force.

A *pattern* is one combination of the values of L binary instruments. Patterns are ordered as binary numbers, such as
00, 01, 10, 11. A *type* lists a person's treatment at each pattern, and a *law* gives each pattern's frequency. A
*margin* is the group of people who switch into treatment between two neighbouring patterns.

A ``Lab`` computes its estimands with no code from gmmlate. It also offers gmmlate's ``Population`` and fit for the same
people, so that a test can compare them.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, assume, settings
from hypothesis import strategies as st

import gmmlate

EFFICIENT = ["tsgmm", "egmm", "cue"]
ESTIMATORS = ["2sls", *EFFICIENT]

# These types are always-takers, three margins in rising order of resistance, and never-takers.
LADDER = [[1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]]
MARGINS = ["00 to 01", "01 to 10", "10 to 11"]

# This is the formula for ``examiners()``.
EXAMINER_FORMULA = "y ~ [d ~ z1 + z2 + z3] | cell"

# A drawn population is discarded unless every instrument's first stage is above this.
LEAST_FIRST_STAGE = 0.03


def examples(count):
    """Return Hypothesis's settings for this many examples, which are the same at every run."""
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def close(left, right, tolerance=1e-9):
    """Assert that the numbers agree to the tolerance, which is both relative and absolute, and that none is NaN."""
    np.testing.assert_allclose(left, right, rtol=tolerance, atol=tolerance, equal_nan=False)


def patterns(count):
    """Return the patterns of ``count`` instruments in order, as patterns by instruments."""
    return np.array(list(product((0, 1), repeat=count)))


def increasing_functions(count):
    """Return every type for ``count`` instruments whose treatment never falls when an instrument is turned on."""
    points = patterns(count)
    ordered_pairs = []
    for lower, upper in product(range(len(points)), repeat=2):
        if (points[lower] <= points[upper]).all():
            ordered_pairs.append((lower, upper))

    def is_increasing(treatments):
        return all(treatments[lower] <= treatments[upper] for lower, upper in ordered_pairs)

    return [treatments for treatments in product((0, 1), repeat=len(points)) if is_increasing(treatments)]


# These are the monotone types, by the number of instruments.
MONOTONE = {count: increasing_functions(count) for count in (1, 2, 3)}


@dataclass
class Lab:
    """A population in which the pattern is independent of the type, and y = baseline + noise + d × effect.

    ``counts`` and ``law`` are whole numbers, so that a finite sample can have exactly the population's moments.

    Attributes:
        types: Each type's treatment at each pattern.
        counts: Each type's relative frequency.
        effects: Each type's mean effect.
        law: Each pattern's relative frequency.
        baselines: The mean untreated outcome, for each type or for all.
        effect_sd: The standard deviation of the effect within a type, for each type or for all.
    """

    types: list
    counts: list
    effects: list
    law: list
    baselines: list | float = 0.0
    effect_sd: list | float = 0.0

    @property
    def count(self):
        """The number of instruments L, for a law with 2^L patterns."""
        return len(self.law).bit_length() - 1

    @property
    def names(self):
        """The instruments' names: z1, z2 and so on."""
        return [f"z{index + 1}" for index in range(self.count)]

    @property
    def shares(self):
        """Each type's share of the population."""
        return np.array(self.counts) / sum(self.counts)

    @cached_property
    def population(self):
        """gmmlate's ``Population`` for the same people."""
        return gmmlate.Population(
            self.types, self.counts, self.effects, self.law, baselines=self.baselines, effect_sd=self.effect_sd
        )

    @cached_property
    def people(self):
        """A dict of arrays, with an entry for each combination of a type, a pattern and two shocks.

        ``kind`` is the type's index, and ``z``, ``d`` and ``y`` are the data. ``copies`` says how many such people the
        census has, and ``mass`` is their share of it. A shock is ±1, which has the first two moments of the standard
        normal shocks in a ``Population``.
        """
        type_count = len(self.types)
        combinations = product(range(type_count), range(len(self.law)), (-1, 1), (-1, 1))
        kind, pattern, outcome_shock, effect_shock = np.array(list(combinations)).T

        baseline = np.broadcast_to(self.baselines, type_count)[kind]
        effect_sd = np.broadcast_to(self.effect_sd, type_count)[kind]
        effect = np.array(self.effects)[kind] + effect_shock * effect_sd
        d = np.array(self.types)[kind, pattern]
        y = baseline + outcome_shock + d * effect

        copies = np.array(self.counts)[kind] * np.array(self.law)[pattern]
        return {
            "kind": kind,
            "z": patterns(self.count)[pattern],
            "d": d,
            "y": y.astype(float),
            "copies": copies,
            "mass": copies / copies.sum(),
        }

    @cached_property
    def census(self):
        """A data frame with a row for each person, whose moments are exactly the population's."""
        people = self.people
        frame = pd.DataFrame(people["z"], columns=self.names).assign(y=people["y"], d=people["d"])
        return frame.loc[frame.index.repeat(people["copies"])].reset_index(drop=True)

    def fit(self, **options):
        """Return gmmlate's fit of the census, by default with no small-sample correction."""
        formula = f"y ~ [d ~ {' + '.join(self.names)}]"
        options = {"correction": "none"} | options
        return gmmlate.fit(formula, self.census, **options)

    def mean(self, values):
        """Return the population's mean of values that have an entry, or a row, for each of ``people``."""
        return self.people["mass"] @ values

    def centred(self, name):
        """Return "y", "d" or "z" less its mean."""
        return self.people[name] - self.mean(self.people[name])

    def contrast(self, values):
        """Return E[values | z = 1] − E[values | z = 0] for each instrument z."""
        contrasts = []
        for instrument in self.people["z"].T:
            is_on = instrument == 1
            mean_if_on = self.mean(values * is_on) / self.mean(is_on)
            mean_if_off = self.mean(values * ~is_on) / self.mean(~is_on)
            contrasts.append(mean_if_on - mean_if_off)
        return np.array(contrasts)

    @property
    def first_stage(self):
        """Each instrument's contrast in the treatment."""
        return self.contrast(self.people["d"])

    @property
    def wald(self):
        """Each instrument's Wald estimand."""
        return self.contrast(self.people["y"]) / self.first_stage

    @property
    def inner(self):
        """The Wald estimands' weights on the types, as types by instruments.

        A type's row holds what the Wald estimands would be if it had an effect of one, and the others none.
        """
        contrasts = []
        for kind in range(len(self.types)):
            outcome = self.people["d"] * (self.people["kind"] == kind)
            contrasts.append(self.contrast(outcome))
        return np.array(contrasts) / self.first_stage

    @property
    def gamma(self):
        """γ, each instrument's covariance with the treatment."""
        return self.mean(self.centred("z") * self.people["d"][:, None])

    @property
    def covariance(self):
        """The instruments' covariance matrix."""
        z = self.centred("z")
        return z.T * self.people["mass"] @ z

    def moment(self, beta):
        """Return g(β) = z·(y − βd) for the centred columns, as people by instruments."""
        residual = self.centred("y") - beta * self.centred("d")
        return self.centred("z") * residual[:, None]

    def omega(self, beta):
        """Return Ω(β) = E[g(β)·g(β)′]."""
        moment = self.moment(beta)
        return moment.T * self.people["mass"] @ moment

    def criterion(self, beta, matrix=None):
        """Return E[g(β)]′·W·E[g(β)], for the weighting matrix W. By default that is Ω(β)⁻¹, as in CUE."""
        if matrix is None:
            matrix = np.linalg.inv(self.omega(beta))
        mean_moment = self.mean(self.moment(beta))
        return mean_moment @ matrix @ mean_moment

    def gmm(self, matrix):
        """Return GMM's estimand under this matrix: the vertex of the parabola through three values of the criterion."""
        left = self.criterion(-1.0, matrix)
        middle = self.criterion(0.0, matrix)
        right = self.criterion(1.0, matrix)
        return (left - right) / (2 * (left - 2 * middle + right))


def hump():
    """Return the types of ``LADDER`` under positively dependent instruments. The middle margin gains most."""
    return Lab(
        types=LADDER,
        counts=[1, 2, 3, 2, 2],
        effects=[0.5, 1.0, 4.0, -1.0, 2.0],
        law=[3, 2, 2, 4],
        baselines=[1.0, 0.0, -1.0, 0.5, 0.0],
        effect_sd=0.5,
    )


# Hypothesis's strategies for populations. ``draw`` is its function that draws from a strategy.


def _draw_numbers(draw, length, *, low, high, unit=1):
    """Return a list of whole numbers from ``low`` to ``high``, each multiplied by the unit."""
    numbers = draw(st.lists(st.integers(low, high), min_size=length, max_size=length))
    return [unit * number for number in numbers]


def _law_of_coins(count, *, on, off):
    """Return the law of independent instruments, given how often each is on and how often it is off."""
    return np.prod(np.where(patterns(count), on, off), axis=1)


def _draw_independent_law(draw, count):
    """Return a law under which the instruments are independent."""
    on = _draw_numbers(draw, count, low=1, high=2)
    off = _draw_numbers(draw, count, low=1, high=2)
    return _law_of_coins(count, on=on, off=off)


def _draw_law(draw, count, positive):
    """Return any law, or with ``positive`` one under which the instruments are positively dependent."""
    if not positive:
        return _draw_numbers(draw, 2**count, low=1, high=5)
    # A mixture of coins that are all more likely, or all less likely, to be on is associated.
    odds = _draw_numbers(draw, count, low=1, high=3)
    return _law_of_coins(count, on=odds, off=1) + _law_of_coins(count, on=1, off=odds)


def _draw_lab(draw, types, law):
    """Return a population with these types and this law, and with drawn frequencies and outcomes."""
    type_count = len(types)
    lab = Lab(
        types=types,
        counts=_draw_numbers(draw, type_count, low=1, high=3),
        effects=_draw_numbers(draw, type_count, low=-8, high=8, unit=0.25),
        law=list(law),
        baselines=_draw_numbers(draw, type_count, low=-4, high=4, unit=0.5),
        effect_sd=_draw_numbers(draw, type_count, low=0, high=3, unit=0.5),
    )
    assume(lab.first_stage.min() > LEAST_FIRST_STAGE)
    return lab


@st.composite
def labs(draw, positive=False, most=3):
    """Draw any monotone types for two to ``most`` instruments, under any law or a positively dependent one."""
    count = draw(st.integers(2, most))
    types = draw(st.lists(st.sampled_from(MONOTONE[count]), min_size=3, max_size=6, unique=True))
    return _draw_lab(draw, types, _draw_law(draw, count, positive))


@st.composite
def diagonal_labs(draw):
    """Draw independent instruments, each with compliers of its own, who come first among the types."""
    count = draw(st.integers(2, 3))
    compliers = patterns(count).T.tolist()
    never_takers = [0] * 2**count
    always_takers = [1] * 2**count
    return _draw_lab(draw, [*compliers, never_takers, always_takers], _draw_independent_law(draw, count))


@st.composite
def threshold_labs(draw, positive=False):
    """Draw types that are treated once a weighted sum of the instruments reaches their threshold, in rising order."""
    count = draw(st.integers(2, 3))
    # Under either set of weights, no two patterns have the same sum.
    weights = draw(st.sampled_from([(1, 2, 4), (2, 3, 4)]))
    weights = draw(st.permutations(weights[:count]))
    index = patterns(count) @ weights

    thresholds = [*np.sort(index), np.inf]
    types = [(index >= threshold).astype(int).tolist() for threshold in thresholds]
    return _draw_lab(draw, types, _draw_law(draw, count, positive))


# A sample with cells, and standard errors by brute force


def examiners(seed=0, n=3000, cells=12, rungs=4, clusters=10):
    """Return a sample whose instruments z1, z2, ... are nested thresholds of ``rung``, an examiner's rank in leniency.

    Cells lean to different rungs, and every third one never reaches the top. The cells form two pools, which differ in
    take-up. The control x and the cluster ``office`` are independent of all else.
    """
    rng = np.random.default_rng(seed)
    cell = rng.integers(cells, size=n)
    pool = cell % 2
    resistance = rng.random(n)

    leniency = rng.random(n) ** (0.6 + cell / cells)
    top_rung = np.where(cell % 3 == 0, rungs - 2, rungs - 1)
    rung = np.minimum((rungs * leniency).astype(int), top_rung)

    take_up = 0.05 + 0.05 * pool + rung * (0.7 + 0.15 * pool) / (rungs - 1)
    d = (resistance < take_up).astype(int)
    y = d * (1 + 4 * resistance + cell / cells) + np.sin(cell) + rng.normal(size=n)

    frame = pd.DataFrame({"y": y, "d": d, "cell": cell, "pool": pool, "rung": rung, "x": rng.normal(size=n)})
    instruments = {f"z{step}": (rung >= step).astype(int) for step in range(1, rungs)}
    return frame.assign(**instruments, office=rng.integers(clusters, size=n))


def std_error_by_reweighting(estimate, frame, cluster="office", step=1e-5):
    """Return the root sum of squares of the derivatives of ``estimate(frame)`` in each cluster's weight.

    ``estimate`` must take its row weights from the column w. It may return a number or an array.
    """
    derivatives = []
    for label in frame[cluster].unique():
        is_in_cluster = frame[cluster] == label
        above = estimate(frame.assign(w=1 + step * is_in_cluster))
        below = estimate(frame.assign(w=1 - step * is_in_cluster))
        derivatives.append((np.asarray(above) - np.asarray(below)) / (2 * step))
    return np.sqrt(np.sum(np.square(derivatives), axis=0))
