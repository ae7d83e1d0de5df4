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

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.hat import Hat
from gmmlate.design.controls.joint import joint
from gmmlate.design.controls.span import SKETCH_COLUMNS, Span, can_be_exact
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.statistical_thresholds import LEAVE_OUT_FOLDS, SEEN_IN_ONE_CLUSTER
from gmmlate.tolerances import LEVERAGE_ONE

MAX_CLUSTER_ENTRIES = 100_000_000
# A fold is left out by scaling its rows down this far, which keeps every level in the regression.
MUTED = 1e-2
# Of the two kinds of cluster, and of their intersection.
SIGNS = (1.0, 1.0, -1.0)


class LeaveOut:
    """``rows`` and ``count`` instruments remain. There, ``instrument`` is Gd and ``unexplained`` is Md, times √w."""

    def __init__(self, design: Design, among: Mask | None = None) -> None:
        if design.learner is not None:
            raise GmmlateError("it needs the controls' leverages, which a learner does not have. Use spline(x) instead")
        self.warnings, self.rows, self.sketch_error = WarningList(), _informative(design, among), 0.0
        if not self.rows.any():
            raise GmmlateError("the instruments and controls fit every row exactly, which leaves no other to use")
        self.controls = joint(design.absorber, [], self.rows)
        self.both = joint(design.absorber, design.terms, self.rows)
        if not can_be_exact(self.both):
            self.both = joint(design.absorber, design.terms, self.rows, keep_cells=True)
        self.treatment = self.take(design.raw_treatment)
        within, self.unexplained = self.net(self.treatment), _residual(self.both, self.treatment)
        self.net_treatment, explained = within, (within - self.unexplained) @ within
        if explained <= 1e-12 * (within @ within):
            raise GmmlateError("no instrument moves the treatment once the rows of leverage one are dropped")

        fits = self._for_clusters(design, explained) if design.clustering.coarsest else {}
        fits = fits or self._fits([self._for_rows(design.seed)])
        self._ways = [*zip(SIGNS, fits, strict=False)]
        self.instrument = self._combined(fits)
        dropped = (design.sample.n if among is None else int(among.sum())) - len(within)
        self.count = design.count
        if dropped > design.absorber.singletons.sum():
            self.count = self.both.rank + len(self.both.controls) - self.controls.rank - len(self.controls.controls)
            self.warnings.add(
                "leverage_one",
                f"UJIVE drops {dropped:,} rows of leverage one, such as a judge's only case. {len(within):,} rows and "
                f"{self.count:,} instruments remain; the other estimators keep all rows.",
            )

    @cached_property
    def of_constant(self) -> Floats:
        """G′1, through which the outcome's origin enters the influence function."""
        return self.transposed([self.take(np.ones(len(self.rows)))])[0]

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

    def times(self, values: Floats) -> Floats:
        """Gv."""
        parts = self.net(values), _residual(self.both, values)
        return self._combined({way: way.fit_from_others(*parts) for _, way in self._ways})

    def transposed(self, columns: list[Floats]) -> list[Floats]:
        """G′ times each column."""
        parts = [(sign, *way.transposed(columns)) for sign, way in self._ways]
        first, alone = (sum(sign * part[place] for sign, *part in parts) for place in range(2))
        return [one - self._net_if_any(own) for one, own in zip(np.asarray(first), np.asarray(alone), strict=True)]

    def _fits(self, ways: "list[_Blocks | _Folds]") -> "Fits":
        """Of the treatment."""
        return {way: way.fit_from_others(self.net_treatment, self.unexplained) for way in ways}

    def _combined(self, fits: "Fits") -> Floats:
        fitted, alone = np.sum([sign * np.array(fits[way]) for sign, way in self._ways], 0)
        return np.asarray(fitted - self._net_if_any(alone))

    def _net_if_any(self, alone: Floats) -> Floats:
        return self.net(alone) if np.linalg.norm(alone) else alone

    def _for_rows(self, seed: int) -> "_Blocks":
        spans = [Span.exact(one) if can_be_exact(one) else Span.sketch(one, seed) for one in (self.controls, self.both)]
        sketched = sum(span.absorber.rank - span.absorber.cells.count for span in spans if span.sketched is not None)
        self.sketch_error = float(np.sqrt(2 * sketched / SKETCH_COLUMNS))
        return _Blocks(*(Hat(span, Groups.rows(len(self.treatment))) for span in spans))

    def _for_clusters(self, design: Design, explained: float) -> "Fits":
        """Each way of leaving out with its fit of the treatment, or none where the clusters cannot be left out."""
        partitions = [Groups.of(one.codes[self.rows]) for one in design.clustering.partitions]
        one_way = sorted(partitions[:2], key=lambda clusters: clusters.count)
        width = self.both.starts[-1] - self.both.cells.count + len(self.both.controls)
        ways: list[_Blocks | _Folds] = []
        if can_be_exact(self.both) and max(one.sizes().max() for one in one_way) * width <= MAX_CLUSTER_ENTRIES:
            spans = [Span.exact(one) for one in (self.controls, self.both)]
            ways += [_Blocks(*(Hat(span, one) for span in spans)) for one in (*one_way, *partitions[2:])]
        else:
            ways.append(self._in_folds(design, one_way[0], is_two_way=len(one_way) > 1))
        fits = self._fits(ways)
        usable = [way for way in ways[:2] if fits[way][1] @ self.net_treatment < SEEN_IN_ONE_CLUSTER * explained]
        if len(usable) == len(ways[:2]):
            return fits
        self.warnings.add(
            "rows_left_out",
            f"UJIVE leaves out {'only one kind of cluster' if usable else 'single rows, not whole clusters'}: most "
            "instruments each rest on one cluster, as when the clusters are the judges. Its standard error is still "
            "clustered, but a shock that a cluster's cases share would bias it. Cluster by the unit that was assigned, "
            "if there is one.",
        )
        return {way: fits[way] for way in usable}

    def _in_folds(self, design: Design, clusters: Groups, *, is_two_way: bool) -> "_Folds":
        other = " They are the coarser clusters: a shock that the finer ones' rows share can still bias it."
        self.warnings.add(
            "approximate_leverage",
            f"The levels are too many to leave out one cluster at a time, so UJIVE leaves out {LEAVE_OUT_FOLDS} "
            "random folds of whole clusters. That is as free of bias, and the standard error includes the little "
            f"precision it costs.{other * is_two_way}",
            is_note=not is_two_way,
        )
        folds = clusters.spread(np.random.default_rng(design.seed).permutation(clusters.count) % LEAVE_OUT_FOLDS)
        return _Folds(self.controls, partial(joint, design.absorber, design.terms, self.rows), folds)


@cached_on_argument
def leave_out_of(design: Design) -> LeaveOut:
    """On all of a design's rows. Every outcome shares it."""
    return LeaveOut(design)


class _Blocks:
    """From the blocks of the two hat matrices. Each method gives the first two terms of G, and PN, times columns."""

    def __init__(self, of_controls: Hat, of_both: Hat) -> None:
        self.of_controls, self.of_both = of_controls, of_both

    def fit_from_others(self, within: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
        solved, alone = self._solved(unexplained[:, None], within[:, None])
        return within - self.of_controls.within(solved, 1)[:, 0], alone[:, 0]

    def transposed(self, columns: list[Floats]) -> tuple[Floats, Floats]:
        net = np.column_stack([_residual(self.of_controls.absorber, one) for one in columns])
        carried, alone = self._solved(self.of_controls.within(np.column_stack(columns), 1), net)
        return net.T - [_residual(self.of_both.absorber, one) for one in carried.T], alone.T

    def _solved(self, columns: Floats, net: Floats) -> tuple[Floats, Floats]:
        """M_gg⁻¹ times the first columns, and P times the second."""
        hat = self.of_both
        if hat.clusters.is_rows:
            return hat.within(columns, -1), np.zeros_like(net)
        solved, seen = np.hsplit(hat.within(np.hstack([columns, hat.within(net, 1)]), -1), 2)
        return solved, net - seen


class _Folds:
    """The same from one regression for each fold, which needs no leverage."""

    def __init__(self, controls: Absorber, regression: Callable[..., Absorber], folds: Floats) -> None:
        self.controls, self.folds = controls, [folds == fold for fold in np.unique(folds)]
        self.without = [regression(scale=np.where(fold, MUTED**2, 1.0)) for fold in self.folds]

    def fit_from_others(self, within: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
        results = np.zeros((2, len(within)))
        for fold, without in progress([*zip(self.folds, self.without, strict=True)], "Folds"):
            seen, alone = without.fitted([within * ~fold, within * fold])
            missed = fold * (within - seen / MUTED - alone)
            results += fold * np.array([within - _residual(self.controls, missed), alone])
        return results[0], results[1]

    def transposed(self, columns: list[Floats]) -> tuple[Floats, Floats]:
        whole = np.array([_residual(self.controls, one) for one in columns])
        results, alone = whole.copy(), np.zeros_like(whole)
        for fold, without in progress([*zip(self.folds, self.without, strict=True)], "Folds"):
            net = np.array([fold * _residual(self.controls, fold * one) for one in columns])
            carried, own = np.split(np.array(without.fitted([*net, *(fold * whole)])), 2)
            results += np.where(fold, carried, carried / MUTED) - net
            alone += fold * own
        return results, alone


Fits = dict[_Blocks | _Folds, tuple[Floats, Floats]]


def _residual(absorber: Absorber, values: Floats) -> Floats:
    return np.asarray(values - absorber.fitted([values])[0])


def _informative(design: Design, among: Mask | None) -> Mask:
    """The rows of leverage below one. A random column's residual is zero just where leverage is one."""
    rows = np.ones(design.sample.n, dtype=bool) if among is None else among.copy()
    both = design.joint if among is None else joint(design.absorber, design.terms, among)
    probes = np.random.default_rng(0).standard_normal((2, rows.sum()))
    rows[rows] = np.hypot(*(probes - both.fitted([*probes]))) > LEVERAGE_ONE
    return rows
