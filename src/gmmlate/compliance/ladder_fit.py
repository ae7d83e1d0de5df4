"""Estimate a ladder's primitives from the rows, and give their scores."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.compliance import equal_gains
from gmmlate.compliance.first_stage import PooledFirstStage
from gmmlate.compliance.ladder import Ladder, Primitives
from gmmlate.design.instruments.operators import each
from gmmlate.design.labels import cell_names
from gmmlate.design.support import below, pattern_name, support_of
from gmmlate.errors import GmmlateError, WarningList, WarningText, listing
from gmmlate.formula.arms import ranked
from gmmlate.formula.terms import Leniency, Thresholds
from gmmlate.inference.analysis import Analysis
from gmmlate.scores import critical_value
from gmmlate.statistical_thresholds import FALLING_STEP_LEVEL

# Two patterns of the instruments whose take-up differs by less than this have the same take-up.
TIED_PROPENSITY = 1e-10

# Cells with this many effective clusters can show a first stage of their own. A test at this level decides if they do.
GAINS_SIZE = 0.01

MAX_RUNGS = 64
MAX_TYPE_ENTRIES = 50_000_000
MAX_ROW_ENTRIES = 200_000_000
KNOWN_CONTROLS = WarningText(
    "note", "The controls are not saturated, and standard errors take their part in the types as known."
)


def require_take_up(analysis: Analysis, what: str) -> None:
    """Resistance to treatment is a rank between 0 and 1, which years of schooling do not have."""
    design = analysis.design
    if not 0 <= design.raw_treatment.min() <= design.raw_treatment.max() <= 1:
        name = design.formula.treatment
        raise GmmlateError(
            f"{what} needs a treatment that is 0 or 1, and '{name}' is not. fit.doses() gives the weight on each of "
            f"its steps. Or cut it, as in I({name} > {np.median(design.raw_treatment):g})."
        )


class LadderFit:
    def __init__(self, analysis: Analysis, pool: str | None, *, by_cell: bool, with_own_gains: bool = True) -> None:
        """Without a ``pool``, cells that a test finds to differ get gains of their own, if they can show them."""
        self.analysis, design = analysis, analysis.design
        # The bootstrap's last draws by their request, which both kinds of region can share.
        self.last_draws: dict[bytes, Any] = {}
        relevant = analysis.moments.relevant
        absorber, cells, support = design.absorber, design.absorber.cells, support_of(design, MAX_RUNGS)
        if support.patterns.size * cells.count > MAX_TYPE_ENTRIES:
            raise GmmlateError(f"Instruments × patterns × cells passes the limit of {MAX_TYPE_ENTRIES:,}. Use fewer.")
        if support.groups.count * design.sample.n > MAX_ROW_ENTRIES:
            raise GmmlateError(f"Patterns × rows passes the limit of {MAX_ROW_ENTRIES:,}. Use fewer instruments.")
        if not relevant.all():
            raise GmmlateError(f"Zero first stage for {listing(analysis.names[~relevant])}. Drop it.")
        self.pools = design.sample.further_groups(pool) if pool else Groups.whole(design.sample.n)
        if pool and not (cells.nests_in(self.pools) and absorber.is_saturated):
            raise GmmlateError(f"To pool by '{pool}', fit with one fixed effect whose cells each lie in one pool.")
        self.pool_names = design.sample.labels(pool, self.pools) if pool else ["all"]

        order = np.arange(support.groups.count)
        if not support.is_chain:
            common = PooledFirstStage(design, support.entries, support.groups, Groups.whole(design.sample.n))
            order = np.argsort(np.round(np.r_[0, np.cumsum(common.gains)] / TIED_PROPENSITY), kind="stable")
        self.rungs = Groups(support.groups.spread(np.argsort(order)), len(order))
        patterns, first = support.patterns[order], design.formula.instruments[0]
        self.rung_names = [pattern_name(pattern) for pattern in patterns]
        if len(design.formula.instruments) == 1 and isinstance(first, Thresholds | Leniency):
            lowest = ranked(first, design.sample)[1][0] if isinstance(first, Thresholds) and not first.groups else "Q1"
            self.rung_names = [lowest, *(name.rpartition(">=")[2] for name in design.names)]
        self.margins = pd.Index([f"{a} to {b}" for a, b in zip(self.rung_names, self.rung_names[1:], strict=False)])

        self.entries = support.entries
        self.first_stage = PooledFirstStage(design, self.entries, self.rungs, self.pools)
        if (
            pool is None
            and with_own_gains
            and absorber.is_saturated
            and design.formula.effects
            and self.has_unequal_gains()
        ):
            own = PooledFirstStage(design, self.entries, self.rungs, cells)
            if own.identified.all() and (own.gains > -TIED_PROPENSITY).all():
                self.first_stage, self.pools, self.pool_names = own, cells, list(cell_names(design))
        self.place = self.rungs.codes * cells.count + self.entries.pick(cells.codes)
        shares = np.maximum(self.by_place(design.row_weights), 0.0)
        self.warnings = WarningList()
        self.primitives = Primitives(shares, self._checked_gains(pool))
        self.ladder = Ladder(patterns, cells.pick(self.pools.codes), by_cell)
        if np.tril(below(patterns)).any():
            self.warnings.add(
                "not_monotone",
                "Somewhere, turning an instrument on lowers the estimated propensity. Unless that is sampling error, "
                "monotonicity fails.",
            )
        if len(apart := np.flatnonzero(~(shares[:-1] * shares[1:]).any(axis=1))):
            self.warnings.add(
                "pieced_together",
                f"No cell holds both ends of the margin {listing(self.margins[apart])}, so that type is pieced "
                "together across cells. If each instrument belongs to cells of its own, write by(z, cell) instead.",
            )
        if not support.is_chain and (close := self._close_margins(patterns)):
            self.warnings.add(
                "uncertain_ranking",
                f"The ranking of the patterns is within sampling error at {listing(close)}, so the types there may be "
                "others in the population. Standard errors take the ranking as known.",
            )
        if not absorber.is_saturated:
            rows = map(absorber.rooted, each(design.instruments))
            actual = np.array([self.ladder.above @ self.by_place(values) for values in rows])
            if self.entries.rows is not None:
                # An averaged threshold also varies within a row, between the sets of folds.
                for total, pattern, mean in zip(actual, patterns.T, design.raw_instruments(), strict=True):
                    within = pattern[:, None] * shares - self.by_place(design.row_weights * mean)
                    total += self.ladder.above @ within
            self.ladder = replace(self.ladder, from_controls=self.ladder.covariances(shares) - actual)
            self.warnings.append(KNOWN_CONTROLS)

    def has_unequal_gains(self) -> bool:
        """Whether cells that share their gains here differ in them, beyond sampling error."""
        cells = self.analysis.design.absorber.cells
        return self.pools.count < cells.count and equal_gains.p_value(self.analysis, self.first_stage) < GAINS_SIZE

    def with_outcome(self, analysis: Analysis) -> "LadderFit":
        """The first stage is the design's, so another outcome shares it."""
        other = copy(self)
        other.analysis, other.last_draws = analysis, {}
        return other

    def by_place(self, values: Floats) -> Floats:
        """Rung × cell totals, over the number of rows."""
        cells = self.analysis.design.absorber.cells.count
        return np.bincount(self.place, self.entries.divide(values), self.rungs.count * cells).reshape(-1, cells) / len(
            values
        )

    def _close_margins(self, patterns: Floats) -> list[str]:
        """Margins whose two patterns only the data can rank, and whose gain is within two standard errors of zero."""
        gains, close = self.primitives.gains, []
        for margin in np.flatnonzero(~np.diagonal(below(patterns), 1)).tolist():
            gradient = np.zeros_like(gains)
            gradient[margin] = self.pools.sizes()
            if gains[margin] @ gradient[margin] < 2 * self.analysis.errors.of(self.gain_scores(gradient)):
                close.append(self.margins[margin])
        return close

    def _falls_by_chance(self) -> bool:
        """Whether some gain is negative, and none significantly so, by Bonferroni's bound over the steps."""
        gains = self.first_stage.gains
        cutoff = critical_value(1 - 2 * (1 - FALLING_STEP_LEVEL) / len(gains), self.analysis.clustering.fewest - 1.0)
        units = np.eye(len(gains))[gains[:, 0] < -TIED_PROPENSITY, :, None]
        errors = (self.analysis.errors.of(self.gain_scores(unit)) for unit in units)
        within = [(unit * gains).sum() > -cutoff * error for unit, error in zip(units, errors, strict=True)]
        return bool(within) and all(within) and bool(gains.sum() > 0)

    def _checked_gains(self, pool: str | None) -> Floats:
        def where(index: int) -> str:
            return f" in {pool} {self.pool_names[index]}" if pool else ""

        if not self.first_stage.identified.all():
            place = where(int(self.first_stage.identified.argmin()))
            raise GmmlateError(
                f"The cells do not connect all patterns of the instruments{place}, so a first-stage gain is not "
                "identified. Use fewer groups, or wider pools or cells."
            )
        if pool is None and self.pools.count == 1 and self._falls_by_chance():
            pooled = listing(self.margins[self.first_stage.make_monotone()])
            self.warnings.add(
                "note",
                f"Take-up falls at a step, but within sampling error. So the groups at {pooled} share one take-up, and "
                "nobody is of that type. Standard errors take that as known.",
            )
        gains = np.where(np.abs(self.first_stage.gains) < TIED_PROPENSITY, 0.0, self.first_stage.gains)
        if (gains < 0).any():
            places = [f"{self.margins[j]}{where(p)} ({gains[j, p]:.3f})" for j, p in np.argwhere(gains < 0)]
            raise GmmlateError(
                f"The first-stage gain is not positive for {listing(places)}, so that compliance type would have a "
                "negative share. Use fewer groups, or pool the first stage more widely."
            )
        return gains

    def scores(self, gradient: Primitives) -> Floats:
        """The scores of a function of the primitives, from its gradient."""
        design = self.analysis.design
        by_shares = (
            self.entries.means(gradient.shares.ravel()[self.place]) - (gradient.shares * self.primitives.shares).sum()
        )
        return self.analysis.clustering.sums(design.row_weights * by_shares / design.sample.n) + self.gain_scores(
            gradient.gains
        )

    def gain_scores(self, gradient: Floats) -> Floats:
        return self.analysis.errors.scores(*self.first_stage.linearised(gradient))[0]

    def share_sums(self) -> sparse.csr_array:
        """(Rung, cell) × stacked clusters: each cluster's part of each share, not yet centred."""
        design, clustering = self.analysis.design, self.analysis.clustering
        values, size = self.entries.divide(design.row_weights / design.sample.n), self.primitives.shares.size
        blocks = [
            sparse.csr_array((values, (self.place, self.entries.pick(p.codes))), shape=(size, p.count))
            for p in clustering.partitions
        ]
        return sparse.hstack(blocks, format="csr")
