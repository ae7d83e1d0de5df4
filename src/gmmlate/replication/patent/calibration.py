"""A population that is calibrated to the patent tables of the paper, Chow and Kasahara (2026).

Its samples stand in for a missing data file, and test the coverage of the confidence regions. The model is our own. An
application's *leniency* is a standard normal index, with a part for its art unit, one for its examiner and a little of
its own. Quantiles of that index make the leniency groups. The application is approved when a uniform resistance lies
below its group's approval rate plus a shift for its *cell*, which is an art unit in a year.

A *margin* holds the applications that one group rejects and the next approves, and its *gain* is that rise in approval.
The effect of approval rises linearly over the margins. It is the same in all cells, so it does not matter how an
average weights the cells, which is the paper's assumption of *weighting agreement*. Outcomes are heavy-tailed counts.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from gmmlate.replication.frames import Codes, Floats

# The paper's tables give none of the sizes and spreads below. They are round values near those of the real file.

# Each technology centre is a group of this many art units.
UNITS_IN_A_CENTRE = 100

# The applications are filed from this year on.
FIRST_YEAR = 2001

# They are filed over this many years.
YEARS = 9

# An art unit takes applications in this many consecutive years.
YEARS_OF_A_UNIT = 6

# This is the standard deviation of the art unit's part of leniency.
UNIT_SD = 0.7

# This is that of the application's own part. The examiner's part makes the variance up to one.
APPLICATION_SD = 0.15

# A cell shifts the approval rates by up to this much, either way.
MAX_CELL_SHIFT = 0.1

# Each outcome's mean is multiplied by a gamma shock with mean one and this shape. A small shape gives a heavy tail.
GAMMA_SHAPES = {"citations": 0.03, "follow_on": 0.2}

# A second gamma shock, with this shape, is shared by an examiner's applications.
EXAMINER_SHAPE = 10.0

# The art units and cells belong to the population, so they are drawn with a seed of their own that never changes.
LAYOUT_SEED = 0


@dataclass(frozen=True)
class Examiners:
    """The calibrated population.

    Attributes:
        rows: The expected number of applications in a sample.
        examiners: The number of examiners in a sample.
        lenience: Each leniency group's mean of the data's measure ``lenience``.
        approval: Each group's approval rate.
        effects: For each outcome, its mean without approval, and then the effect on each margin.
        unit_code: Each art unit's code, whose hundreds name its technology centre.
        unit_share: The chance that an examiner works in each art unit.
        unit_leniency: Each art unit's part of the leniency index.
        unit_first_year: Each art unit's first year, counted from ``FIRST_YEAR``.
        cell_shift: The shift in the approval rates, as art units × years.
    """

    rows: int
    examiners: int
    lenience: Floats
    approval: Floats
    effects: dict[str, Floats]
    unit_code: Codes
    unit_share: Floats
    unit_leniency: Floats
    unit_first_year: Codes
    cell_shift: Floats

    def _chance_above(self, cuts: Floats) -> Floats:
        """Return the chance that an application's leniency is above each cut, as art units × cuts."""
        sd_within_unit = np.sqrt(1 - UNIT_SD**2)
        return np.asarray(special.ndtr((self.unit_leniency[:, None] - cuts) / sd_within_unit))

    @cached_property
    def cuts(self) -> Floats:
        """The values of leniency that cut the population into equally large groups.

        The art units are a fixed, finite set, so leniency is only nearly normal. A normal's quantiles start the search.
        """
        groups = len(self.approval)
        share_below = np.arange(1, groups) / groups

        def excess_below(cuts: Floats) -> Floats:
            """Return by how much the share of applications below each cut exceeds what it should be."""
            return np.asarray(1 - self.unit_share @ self._chance_above(cuts) - share_below)

        return np.asarray(optimize.newton(excess_below, special.ndtri(share_below)))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return a sample of independent examiners with their applications, with the columns of the real records.

        The further column ``group`` is the application's leniency group in the population, numbered from 0.
        """
        # A caseload is at least one, with a mean of rows / examiners.
        caseloads = rng.geometric(self.examiners / self.rows, self.examiners)
        examiner = np.repeat(np.arange(self.examiners), caseloads)
        rows = len(examiner)
        unit_of_examiner = rng.choice(len(self.unit_code), self.examiners, p=self.unit_share)
        unit = unit_of_examiner[examiner]
        year = self.unit_first_year[unit] + rng.integers(YEARS_OF_A_UNIT, size=rows)

        examiner_sd = np.sqrt(1 - UNIT_SD**2 - APPLICATION_SD**2)
        examiner_part = examiner_sd * rng.standard_normal(self.examiners)
        application_part = APPLICATION_SD * rng.standard_normal(rows)
        leniency = self.unit_leniency[unit] + examiner_part[examiner] + application_part
        group = np.searchsorted(self.cuts, leniency)

        resistance = rng.random(rows) - self.cell_shift[unit, year]
        # The approval rates rise, so this is the first group whose rate reaches the resistance. It is 0 where every
        # group approves, j on the margin between groups j − 1 and j, and the number of groups where none approves.
        strictest_approving_group = np.searchsorted(self.approval, resistance)
        is_approved = strictest_approving_group <= group

        data = {
            "art_unit": self.unit_code[unit],
            "year": FIRST_YEAR + year,
            "examiner": examiner,
            "lenience": self._on_the_scale_of_the_data(leniency),
            "group": group,
            "approved": is_approved.astype(int),
        }
        for outcome, shape in GAMMA_SHAPES.items():
            baseline = self.effects[outcome][0]
            # Approval has no effect on the applications that every group approves, or that none does.
            effect = np.r_[0.0, self.effects[outcome][1:], 0.0][strictest_approving_group]
            application_shock = rng.gamma(shape, 1 / shape, rows)
            examiner_shock = rng.gamma(EXAMINER_SHAPE, 1 / EXAMINER_SHAPE, self.examiners)
            shock = application_shock * examiner_shock[examiner]
            data[outcome] = rng.poisson((baseline + is_approved * effect) * shock).astype(float)
        return pd.DataFrame(data)

    def _on_the_scale_of_the_data(self, leniency: Floats) -> Floats:
        """Return the index as the data's ``lenience``, by a rising map that puts each group near its printed mean."""
        groups = len(self.lenience)
        # The map is piecewise linear in the rank. It starts at zero, has each group's mean at the group's middle rank,
        # and keeps its last slope for the remaining half of the top group.
        middle_ranks = (np.arange(groups) + 0.5) / groups
        highest = self.lenience[-1] + (self.lenience[-1] - self.lenience[-2]) / 2

        ranks = np.r_[0, middle_ranks, 1]
        values = np.r_[0, self.lenience, highest]
        return np.asarray(np.interp(special.ndtr(leniency), ranks, values))

    def truths(self, outcome: str) -> tuple[Floats, Floats]:
        """Return each threshold's Wald estimand, and the staircase policy's weights on the margins and the frontier.

        The policy moves every application up one group. The *frontier* holds those that it gets approved beyond the
        most lenient group, whose gain is taken to be the mean of the others.
        """
        gains = np.diff(self.approval)
        effects = self.effects[outcome][1:]
        chance_above = self._chance_above(self.cuts)

        # A Wald estimand weights a margin by its gain, times the covariance within art units of the two thresholds. The
        # thresholds are nested, so the chance that both are on is the smaller of their two chances.
        first = chance_above[:, :, None]
        second = chance_above[:, None, :]
        covariances = np.minimum(first, second) - first * second
        margin_weights = np.tensordot(self.unit_share, covariances, 1) * gains
        wald = margin_weights @ effects / margin_weights.sum(axis=1)

        # The policy gives each group the next one's approval rate, so it weights a margin by its gain times the share
        # of the group below it.
        group_shares = -np.diff(np.r_[1.0, self.unit_share @ chance_above, 0.0])
        newly_approved = group_shares * np.r_[gains, gains.mean()]
        return wald, newly_approved / newly_approved.sum()


def calibrated(published: Mapping[str, float]) -> Examiners:
    """Return the population that fits the paper's numbers, which go by their ids in config/published.csv.

    An id names a table's row and column, as in "patent.group3.approved" for the third group's approval rate.
    """
    approval = _by_group(published, "approved")
    rows_by_centre = _rows_by_technology_centre(published)
    centre_codes = np.array(list(rows_by_centre))
    centre_shares = np.array(list(rows_by_centre.values())) / sum(rows_by_centre.values())

    centre_of_unit = np.repeat(np.arange(len(centre_codes)), UNITS_IN_A_CENTRE)
    units = len(centre_of_unit)
    unit_code = 100 * centre_codes[centre_of_unit] + np.arange(units) % UNITS_IN_A_CENTRE

    rng = np.random.default_rng(LAYOUT_SEED)
    unit_size = rng.gamma(2.0, size=units)
    share_within_centre = unit_size / np.bincount(centre_of_unit, unit_size)[centre_of_unit]
    unit_leniency = UNIT_SD * rng.standard_normal(units)
    unit_first_year = rng.integers(YEARS - YEARS_OF_A_UNIT + 1, size=units)
    cell_shift = rng.uniform(-MAX_CELL_SHIFT, MAX_CELL_SHIFT, (units, YEARS))

    return Examiners(
        rows=int(published["patent.total.rows"]),
        examiners=int(published["patent.total.examiners"]),
        lenience=_by_group(published, "lenience"),
        approval=approval,
        effects={outcome: _fitted_effects(approval, _by_group(published, outcome)) for outcome in GAMMA_SHAPES},
        unit_code=unit_code,
        unit_share=share_within_centre * centre_shares[centre_of_unit],
        unit_leniency=unit_leniency,
        unit_first_year=unit_first_year,
        cell_shift=cell_shift,
    )


def _by_group(published: Mapping[str, float], column: str) -> Floats:
    """Return a column of the paper's table of leniency groups, from the strictest group to the most lenient."""
    group_ids = [name for name in published if re.fullmatch(r"patent\.group\d+\.rows", name)]
    groups = range(1, len(group_ids) + 1)
    return np.array([published[f"patent.group{group}.{column}"] for group in groups])


def _rows_by_technology_centre(published: Mapping[str, float]) -> dict[int, float]:
    """Return each centre's number of applications in the paper's monotonicity table. Pooled centres go by the first."""
    rows_by_centre = {}
    for name, rows in published.items():
        match = re.fullmatch(r"patent\.monotonicity\.tc(\d\d).*\.rows", name)
        if match:
            rows_by_centre[int(match[1])] = rows
    return rows_by_centre


def _fitted_effects(approval: Floats, means: Floats) -> Floats:
    """Return a baseline, and then the effect a + c·j on each margin j, that best fit the groups' mean outcomes.

    A group's mean is the baseline, plus each lower margin's gain times its effect. The baseline, a and c come from
    nonnegative least squares, so no effect is negative and none falls.
    """
    gains = np.diff(approval)
    margins = np.arange(len(gains))
    regressors = np.c_[
        np.ones(len(approval)),
        np.r_[0, np.cumsum(gains)],
        np.r_[0, np.cumsum(gains * margins)],
    ]
    baseline, intercept, slope = optimize.nnls(regressors, means)[0]
    return np.append(baseline, intercept + slope * margins)
