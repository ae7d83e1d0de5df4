"""UJIVE's matrix G, which fits each row, or each cluster, from all the others.

With N the residual maker of the controls alone, and M that of the controls and instruments together,

    G = N − blockdiag(N_gg·M_gg⁻¹)·M − N·P·N

P projects on what one cluster alone shows, where M_gg is singular: a judge who sat on one day, or an arm of one class.
No other cluster can predict that part. Taking it out between two N keeps E[Gd] orthogonal to the controls and the trace
of G at zero. P is zero when single rows are left out.

Under two-way clustering, a row's errors are tied to those of both its clusters. G is then the sum of the two one-way
matrices, less that of their intersection, as a two-way variance is. Each of the three fits the first stage's mean
exactly, so the estimand stays. For two rows that share either cluster, one entry is zero, and the other two cancel but
for products of leverages.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.clustering import Clustering
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.blocks import MOST_WORK, Blocks, ClusterBlocks, RowBlocks, exact_blocks, work_of
from gmmlate.design.controls.joint import joint
from gmmlate.design.controls.sketch import SKETCH_COLUMNS, sketched_leverages
from gmmlate.design.controls.span import Span, can_be_exact
from gmmlate.design.controls.sweep import sweep_work
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList

# A row whose residual from a random column is below this has leverage one.
LEVERAGE_ONE = 1e-7

# Clusters are the judges themselves when this share of the first stage can be seen in one cluster only.
SEEN_IN_ONE_CLUSTER = 0.5
# Where leaving out each cluster costs too much, UJIVE leaves out this many folds of clusters in turn.
LEAVE_OUT_FOLDS = 8

# How often a summary multiplies by the blocks of the controls, and by those that it must invert, roughly.
SWEEPS = 8, 50
# Of the two kinds of cluster, and of their intersection.
SIGNS = (1.0, 1.0, -1.0)


class LeaveOut:
    """``rows`` and ``count`` instruments remain. There, ``instrument`` is Gd and ``unexplained`` is Md, times √w.

    ``clustering`` is what is left out: the design's own clusters, or finer ones where those hold whole judges.
    """

    def __init__(self, design: Design, among: Mask | None = None) -> None:
        if design.learner is not None:
            raise GmmlateError("it needs the controls' leverages, which a learner does not have. Use spline(x) instead")
        self.warnings, self.rows, self.sketch_error = WarningList(), _informative(design, among), 0.0
        if not self.rows.any():
            raise GmmlateError("the instruments and controls fit every row exactly, which leaves no other to use")
        self.controls, self.both = design.absorber, design.joint
        if not self.rows.all():
            self.controls, self.both = (joint(design.absorber, terms, self.rows) for terms in ([], design.terms))
        self.treatment = self.take(design.raw_treatment)
        within, self.unexplained = self.net(self.treatment), _residual(self.both, self.treatment)
        self.net_treatment, explained = within, (within - self.unexplained) @ within
        if explained <= 1e-12 * (within @ within):
            raise GmmlateError("no instrument moves the treatment once the rows of leverage one are dropped")

        self.clustering, fits = self._coarsest_usable(design, explained)
        self._ways = [*zip(SIGNS, fits, strict=False)]
        self.instrument = self._combined(fits)
        dropped = (design.sample.n if among is None else int(among.sum())) - len(within)
        self.count = design.count
        if dropped > design.absorber.singletons.sum():
            self.count = self.both.rank + len(self.both.controls) - self.controls.rank - len(self.controls.controls)
            self.warnings.add(
                "note",
                f"UJIVE drops {dropped:,} rows of leverage one, such as a judge's only case. {len(within):,} rows and "
                f"{self.count:,} instruments remain; the other estimators keep all rows.",
            )

    @cached_property
    def net_instrument(self) -> Floats:
        """NGd."""
        return self.net(self.instrument)

    @cached_property
    def of_treatment(self) -> Floats:
        """G′Nd."""
        return self.transposed(self.net_treatment)

    def prediction_error(self) -> Floats:
        """Return the first stage's error in each cluster, when it is fitted without that cluster."""
        _, coarsest = self._ways[0]
        return coarsest.of_both.inverse(self.unexplained, is_rough=True, is_residual=True)

    def take(self, raw: Floats) -> Floats:
        """A column of the design's rows, on these."""
        return self.controls.rooted(raw[self.rows])

    def put(self, values: Floats) -> Floats:
        """Back on the design's rows."""
        spread = np.zeros(len(self.rows))
        spread[self.rows] = values
        return spread

    def net(self, values: Floats) -> Floats:
        """Nv."""
        return _residual(self.controls, values)

    def times(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """Gv."""
        parts = self.net(values), _residual(self.both, values)
        return self._combined({way: way.fit_from_others(*parts, is_rough) for _, way in self._ways})

    def transposed(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """G′v."""
        net, carried, alone = self.net(values), np.zeros(len(values)), np.zeros(len(values))
        for sign, (of_controls, of_both) in progress(self._ways, "UJIVE"):
            carried += sign * of_both.inverse(of_controls.times(values), is_rough=is_rough)
            alone += sign * of_both.unseen(net, is_rough=is_rough)
        return np.asarray(net - _residual(self.both, carried) - self._net_if_any(alone))

    def _fits(self, ways: "list[_Way]") -> "Fits":
        """Of the treatment."""
        return {way: way.fit_from_others(self.net_treatment, self.unexplained) for way in progress(ways, "UJIVE")}

    def _combined(self, fits: "Fits") -> Floats:
        fitted, alone = (sum(sign * fits[way][part] for sign, way in self._ways) for part in range(2))
        return np.asarray(fitted - self._net_if_any(np.asarray(alone)))

    def _net_if_any(self, alone: Floats) -> Floats:
        return self.net(alone) if alone.any() else alone

    def _for_rows(self, design: Design) -> "_Way":
        blocks, sketched, both = [], 0, self.both
        if not can_be_exact(both) and both.cells.count > self.controls.cells.count:
            # Both then have the same cells, whose leverage is exact.
            both = joint(design.absorber, design.terms, self.rows, keep_cells=True)
        for absorber in (self.controls, both):
            if can_be_exact(absorber):
                blocks.append(RowBlocks(Span(absorber, is_exact=True).leverages))
            else:
                blocks.append(RowBlocks(sketched_leverages(absorber, design.seed)))
                sketched += absorber.rank - absorber.cells.count
        self.sketch_error = float(np.sqrt(2 * sketched / SKETCH_COLUMNS))
        return _Way(*blocks)

    def _coarsest_usable(self, design: Design, explained: float) -> "tuple[Clustering, Fits]":
        """Return the coarsest clusters that can be left out, and each way of doing so with its fit of the treatment."""
        given = design.clustering
        if not given.coarsest:
            return given, self._fits([self._for_rows(design)])
        singles = [*sorted(given.partitions, key=lambda clusters: clusters.count), given.nested]
        finer = [Clustering([clusters], [1.0]) for clusters in singles if clusters and clusters.count < design.sample.n]
        for clustering in (given, *finer[not given.is_two_way :]):
            if fits := self._for_clusters(design, clustering, explained):
                left_out = "the finer clusters"
                break
        else:
            clustering, fits = Clustering.of({}, design.sample.n), self._fits([self._for_rows(design)])
            left_out = "single rows"
        if clustering is not given:
            self.warnings.add(
                "note",
                f"UJIVE leaves out {left_out}, since most instruments each rest on one cluster, as when the clusters "
                "are the judges. If cases were assigned in batches, name the batch among the clusters too.",
            )
        return clustering, fits

    def _for_clusters(self, design: Design, clustering: Clustering, explained: float) -> "Fits":
        """Return nothing where much of the first stage can be seen in one cluster only."""
        given = clustering.partitions
        partitions = given if self.rows.all() else [Groups.of(one.codes[self.rows]) for one in given]
        one_way = sorted(partitions[:2], key=lambda clusters: clusters.count)
        exact = self._exactly([*one_way, *partitions[2:]])
        ways = exact or [self._in_folds(design, one_way[0])]
        fits = self._fits(ways)
        if any(fits[way][1] @ self.net_treatment >= SEEN_IN_ONE_CLUSTER * explained for way in ways[:2]):
            return {}
        if not exact:
            text = (
                f"Leaving out one cluster at a time would take too long, so UJIVE leaves out {LEAVE_OUT_FOLDS} random "
                "folds of whole clusters. That is as free of bias, and the standard error includes the little "
                "precision it costs."
            )
            if clustering.is_two_way:
                finer = " They are the coarser clusters: a shock that the finer ones' rows share can still bias it."
                self.warnings.add("many_instruments", text + finer)
            else:
                self.warnings.add("note", text)
        return fits

    def _exactly(self, partitions: list[Groups]) -> "list[_Way]":
        """Nothing where that would take long, and several times as long as folds."""
        if not can_be_exact(self.both):
            return []
        spans = [Span(one, is_exact=True) for one in (self.controls, self.both)]
        pairs, of_folds = [*zip(spans, SWEEPS, strict=True)], float(sweep_work(self.both, self.rows.sum()))
        if sum(work_of(span, partitions, sweeps) for span, sweeps in pairs) > max(MOST_WORK, 2 * SWEEPS[1] * of_folds):
            return []
        return [
            _Way(exact_blocks(spans[0], one, SWEEPS[0]), exact_blocks(spans[1], one, SWEEPS[1], inverted=True))
            for one in progress(partitions, "Leaving out the clusters")
        ]

    def _in_folds(self, design: Design, clusters: Groups) -> "_Way":
        dealt = np.random.default_rng(design.seed).permutation(clusters.count) % LEAVE_OUT_FOLDS
        folds = Groups.of(clusters.spread(dealt))
        return _Way(
            ClusterBlocks(self.controls, None, folds, 0), ClusterBlocks(self.both, None, folds, 0, inverted=True)
        )


@cached_on_argument
def leave_out_of(design: Design) -> LeaveOut:
    """On all of a design's rows. Every outcome shares it."""
    return LeaveOut(design)


class _Way(NamedTuple):
    """One way of leaving out: the blocks of N and of M."""

    of_controls: Blocks
    of_both: Blocks

    def fit_from_others(self, within: Floats, unexplained: Floats, is_rough: bool = False) -> tuple[Floats, Floats]:
        """The first two terms of G, and PN, times a column, from what N and M leave of it."""
        missed = self.of_controls.times(self.of_both.inverse(unexplained, is_rough=is_rough, is_residual=True))
        return within - missed, self.of_both.unseen(within, is_rough=is_rough)


Fits = dict[_Way, tuple[Floats, Floats]]


def _residual(absorber: Absorber, values: Floats) -> Floats:
    return np.asarray(values - absorber.fitted([values])[0])


def _informative(design: Design, among: Mask | None) -> Mask:
    """The rows of leverage below one. A random column's residual is zero just where leverage is one."""
    rows = np.ones(design.sample.n, dtype=bool) if among is None else among.copy()
    both = design.joint if among is None else joint(design.absorber, design.terms, among)
    probes = np.random.default_rng(0).standard_normal((2, rows.sum()))
    rows[rows] = np.hypot(*(probes - both.fitted([*probes]))) > LEVERAGE_ONE
    return rows
