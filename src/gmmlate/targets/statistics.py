"""What a weight map may depend on: four statistics of each instrument, with their scores.

``size``: the share of rows in its site (one outside site designs). ``assigned``: the share of those rows with the
instrument on. ``baseline``: their mean outcome with it off. ``first_stage``: its effect on the treatment.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.tolerances import PERFECT_FIT

Statistics = dict[str, Floats]


@dataclass(frozen=True)
class Means:
    """Weighted means of ``values`` within groups of rows."""

    analysis: Analysis
    groups: Groups
    weights: Floats
    values: Floats

    @cached_property
    def mass(self) -> Floats:
        return self.groups.sums(self.weights)

    @cached_property
    def means(self) -> Floats:
        unknown = np.full(self.groups.count, np.nan)
        return np.asarray(
            np.divide(self.groups.sums(self.weights * self.values), self.mass, out=unknown, where=self.mass > 0)
        )

    @cached_property
    def _pieces(self) -> tuple[Codes, Codes, Floats]:
        """For each part of a cluster within a group: the cluster's place in the scores, the group, and its score.

        Under the correction, a cluster's leverage on a mean is its share of it.
        """
        clustering, parts = self.analysis.clustering, []
        shares = self.weights / self.groups.spread(np.where(self.mass > 0, self.mass, 1.0))
        rows = shares * (self.values - self.groups.spread(np.nan_to_num(self.means)))
        for clusters, place in zip(clustering.partitions, clustering.parts, strict=True):
            pieces = clusters.crossed(self.groups)
            scores = pieces.sums(rows)
            if self.analysis.errors.corrected:
                scores = scores / np.sqrt(np.maximum(1 - pieces.sums(shares), PERFECT_FIT))
            used = np.flatnonzero(scores)
            parts.append(
                (place.start + pieces.pick(clusters.codes)[used], pieces.pick(self.groups.codes)[used], scores[used])
            )
        cluster, group, score = map(np.concatenate, zip(*parts, strict=True))
        return cluster, group, score

    def scores(self, gradient: Floats) -> Floats:
        """The scores of gradient′means."""
        cluster, group, score = self._pieces
        return np.bincount(cluster, score * gradient[group], len(self.analysis.clustering.signs))


class InstrumentStatistics:
    """What estimated weights depend on. The baseline is the mean of ``outcome`` where an instrument is off."""

    def __init__(self, analysis: Analysis, outcome: Floats) -> None:
        self.analysis = analysis
        design = analysis.design
        weights = design.row_weights
        if design.sites:
            self.kept, groups, columns = design.sites.kept, design.sites.groups, [design.sites.assignment]
        else:
            self.kept, groups, columns = (
                np.ones(len(design.names), bool),
                Groups.whole(len(weights)),
                [*design.raw_instruments()],
            )
        # In a site design one Means covers all instruments; otherwise each has its own.
        self.assigned = [Means(analysis, groups, weights, column) for column in columns]
        # An averaged threshold is off in a share of the sets of folds.
        off = [column == 0 if design.not_binary else 1.0 - column for column in columns]
        self.baseline = [Means(analysis, groups, weights * share, outcome) for share in off]
        self.values: Statistics = {
            "size": np.concatenate([one.mass for one in self.assigned])[self.kept] / weights.sum(),
            "assigned": np.concatenate([one.means for one in self.assigned])[self.kept],
            "baseline": np.concatenate([one.means for one in self.baseline])[self.kept],
            "first_stage": analysis.wald.first_stage,
        }

    def scores(self, gradients: Statistics) -> Floats:
        """The scores of a function of the statistics, from its gradient in each."""
        analysis, design = self.analysis, self.analysis.design
        total = np.zeros(len(analysis.clustering.signs))
        for name, gradient in gradients.items():
            if not np.isfinite(gradient).all():
                raise GmmlateError(
                    f"The weight map is not differentiable in '{name}' here, so it has no standard error."
                )
            padded = np.zeros(len(self.kept))
            padded[self.kept] = gradient
            if name == "first_stage":
                total += analysis.wald.scores(gradient, lambda own: own.first_stage)
            elif name != "size":
                means = self.assigned if name == "assigned" else self.baseline
                for one, part in zip(means, np.split(padded, len(means)), strict=True):
                    total += one.scores(part)
            elif design.sites:
                rows = design.sites.groups.spread(padded) - gradient @ self.values["size"]
                total += analysis.clustering.sums(design.row_weights * rows / design.sample.n)
        return total
