"""An estimate's *scores*: the cluster totals of its influence function, whose sum of squares is its variance.

The scores of a sum of estimates are the sum of their scores, cluster by cluster. So adding estimates of different fits
only needs their clusters lined up. Without clustering, each row is a cluster. Two-way clustering stacks three
partitions: one by each variable, and their intersection, whose squares are subtracted (Cameron, Gelbach and Miller,
2011).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.errors import GmmlateError, listing

# Two-way clustering subtracts, and what is left below this share of the larger term is rounding error.
CANCELLED = 1e-12

# Our own rule. Counting this share of the rows as different people in error moves a variance by about that share.
MOST_ROWS_IN_DOUBT = 0.01
FIT_TOGETHER = (
    "Pick each part from one data frame with where=, as in fit(formula, data, where='age >= 25'), or compare subgroups "
    "with fit_many(formula, data, split='g')."
)

# The variables that define a partition: none for rows, one for clusters, and two for their intersection.
Partition = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Labels:
    """What identifies each score outside its own fit. All labels are hashes, so none reveals the user's data.

    Attributes:
        variables: The names of the cluster variables, sorted.
        partitions: A label for each cluster, for each partition in the order of the scores.
        samples: For each fit behind the estimate, the rows of its data by their index, with a hash of each value
            in the columns that it used.
        nested: Where one variable nests in the other, only the coarser has scores. This has a row for each of the finer
            clusters, with its label in each of the three partitions.
        rows: How the rows are labelled: the kind of index, and any frequency weights that repeat them.
    """

    variables: tuple[str, ...]
    partitions: dict[Partition, pd.Index]
    samples: tuple[pd.DataFrame, ...]
    nested: dict[Partition, pd.Index] | None = None
    rows: str = ""


class Layout:
    """How scores are stacked: the size of each partition, and the signed factor on its squares.

    Layouts with the same ``source`` have the same clusters in the same order, and need no labels to be lined up.
    """

    source: object = None

    def __init__(
        self, sizes: Sequence[int], factors: Sequence[float], labels: Callable[[], Labels], source: object = None
    ) -> None:
        self.cuts, self.factors, self._make_labels = np.cumsum(sizes)[:-1], list(factors), labels
        self.source = source

    @cached_property
    def labels(self) -> Labels:
        """Most estimates never meet another fit's, so these are made at their first use."""
        return self._make_labels()

    def total(self, values: Floats) -> float:
        """Return the signed sum of a value for each cluster."""
        parts = zip(self.factors, np.split(values, self.cuts), strict=True)
        return float(sum(factor * part.sum() for factor, part in parts))

    def __getstate__(self) -> dict[str, Any]:
        return {"cuts": self.cuts, "factors": self.factors, "labels": self.labels}


@dataclass(frozen=True, eq=False)
class Scores:
    """``nested`` has the scores of the finer clusters of ``Labels.nested``, if there are any and they are known.

    ``slope`` is how the variance grows with the value that is tested, as ``inference/skewness.py`` explains.
    """

    values: Floats
    layout: Layout
    df: float
    nested: Floats | None = None
    slope: float = 0.0

    def variance(self) -> tuple[float, bool]:
        """And whether two-way clustering fell back on one way."""
        return self._variance

    @cached_property
    def _variance(self) -> tuple[float, bool]:
        parts = zip(self.layout.factors, np.split(self.values, self.layout.cuts), strict=True)
        variance, fell_back = variance_from(np.array([factor * (part @ part) for factor, part in parts]))
        return float(variance), bool(fell_back)

    def times(self, factor: float) -> Scores:
        nested = None if self.nested is None else factor * self.nested
        return Scores(factor * self.values, self.layout, self.df, nested, factor * self.slope)

    def plus(self, other: Scores) -> Scores:
        """Each part's slope counts by its squared correlation with the sum: exact if they are independent or alike."""
        total = self._added(other)
        if not (self.slope or other.slope):
            return total
        whole, ours, theirs = (one.variance()[0] for one in (total, self, other))
        if not min(whole, ours, theirs) > 0:
            return total
        parts = self.slope * (whole + ours - theirs) ** 2 / ours + other.slope * (whole + theirs - ours) ** 2 / theirs
        return replace(total, slope=parts / (4 * whole))

    def _added(self, other: Scores) -> Scores:
        """The degrees of freedom are Welch and Satterthwaite's if no cluster is shared, and otherwise the smaller."""
        if self.layout is other.layout:
            nested = None if self.nested is None or other.nested is None else self.nested + other.nested
            return Scores(self.values + other.values, self.layout, float(np.minimum(self.df, other.df)), nested)
        left, right = self.layout.labels, other.layout.labels
        _require_same_data(left, right)
        ours, theirs, nesting = self._by_label(), other._by_label(), None
        if len(left.variables) == 2 and min(len(ours), len(theirs)) == 1:
            coarser, nesting = _common_nesting(left, right)
            ours = {coarser: ours[coarser]}
        sums = {key: part.add(theirs[key], fill_value=0.0) for key, part in ours.items()}
        values = np.concatenate([part.to_numpy() for part in sums.values()])
        # Adding with a fill value would take an unknown score for an absent one.
        values *= np.nan if np.isnan(self.values).any() or np.isnan(other.values).any() else 1.0
        partitions = {key: part.index for key, part in sums.items()}
        labels = Labels(left.variables, partitions, (*left.samples, *right.samples), nesting, left.rows)
        layout = Layout([*map(len, sums.values())], [-1.0 if len(key) == 2 else 1.0 for key in sums], lambda: labels)
        dfs, variances = np.array([self.df, other.df]), np.array([self.variance()[0], other.variance()[0]])
        is_apart = all(len(part) == len(ours[key]) + len(theirs[key]) for key, part in sums.items())
        if is_apart and (spread := np.sum((variances / (variances.sum() or 1.0)) ** 2 / dfs)) > 0:
            return Scores(values, layout, float(1 / spread))
        return Scores(values, layout, float(dfs.min()))

    def _by_label(self) -> dict[Partition, pd.Series]:
        labels, parts = self.layout.labels, np.split(self.values, self.layout.cuts)
        stacked = zip(labels.partitions.items(), parts, self.layout.factors, strict=True)
        found = {key: pd.Series(part * np.sqrt(abs(factor)), index) for (key, index), part, factor in stacked}
        if labels.nested is None or self.nested is None:
            return found
        # The finer clusters equal the intersection, so their terms cancel. After adding another sample they may not.
        return found | {key: pd.Series(self.nested, index) for key, index in labels.nested.items() if key not in found}


def covariance(scores: Sequence[Scores]) -> Floats:
    """Of estimates on parts of one frame, under one clustering."""
    first = scores[0].layout
    sources = {id(one.layout.source or one.layout) for one in scores}
    if len(sources) == 1:
        stacks = np.split(np.array([one.values for one in scores]), first.cuts, axis=1)
        return np.asarray(sum(factor * (part @ part.T) for factor, part in zip(first.factors, stacks, strict=True)))
    by_label, total = [one._by_label() for one in scores], np.zeros((len(scores), len(scores)))
    for key in (key for key in by_label[0] if all(key in one for one in by_label)):
        places, labels = pd.factorize(np.concatenate([one[key].index for one in by_label]))
        stack, ends = np.zeros((len(scores), len(labels))), np.cumsum([len(one[key]) for one in by_label])
        for row, one, own in zip(stack, by_label, np.split(places, ends[:-1]), strict=True):
            row[own] = one[key]
        total += (-1.0 if len(key) == 2 else 1.0) * (stack @ stack.T)
    return total


def _require_same_data(left: Labels, right: Labels) -> None:
    if left.variables != right.variables:
        one, other = (f"by {listing(side.variables)}" if side.variables else "not at all" for side in (left, right))
        raise GmmlateError(
            f"One estimate is clustered {one} and the other {other}, so their covariance is unknown. "
            "Fit both with the same cluster argument."
        )
    if left.rows != right.rows and not left.variables:
        raise GmmlateError(
            f"The two estimates' rows cannot be matched: one has {left.rows} and the other {right.rows}. {FIT_TOGETHER}"
        )
    for ours, theirs in product(left.samples, right.samples):
        if ours.index.is_(theirs.index):
            continue
        ours, theirs = ours.align(theirs, join="inner", axis="columns")
        shared = ours.index.intersection(theirs.index)
        differing = ours.columns[(ours.loc[shared] != theirs.loc[shared]).any()]
        if len(differing):
            raise GmmlateError(
                f"The two estimates' rows cannot be matched: rows with the same index differ in {listing(differing)}. "
                f"{FIT_TOGETHER} If you changed a column between the fits, give the new one another name."
            )
        # Clusters are lined up by their own codes, whatever the index.
        if not left.variables and _may_share_rows(ours.drop(shared), theirs.drop(shared)):
            raise GmmlateError(
                "The two estimates' rows cannot be matched: rows with different indexes have the same values, and so "
                f"may be the same people. {FIT_TOGETHER}"
            )


def _may_share_rows(ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    """Return whether rows that the index calls different could be the same, to judge by the columns that both have."""
    smaller, larger = sorted((ours, theirs), key=len)
    if len(smaller) == 0 or smaller.columns.empty:
        return len(smaller) > 0
    few, many = (pd.util.hash_pandas_object(rows, index=False) for rows in (smaller, larger))
    return bool(few.isin(many).mean() > MOST_ROWS_IN_DOUBT)


def _common_nesting(left: Labels, right: Labels) -> tuple[Partition, dict[Partition, pd.Index]]:
    """The coarser variable, where the finer nests in it over both samples together."""
    if left.nested and right.nested and left.partitions.keys() == right.partitions.keys():
        (coarser,), both = left.partitions, {key: left.nested[key].append(right.nested[key]) for key in left.nested}
        if len({index.nunique() for key, index in both.items() if key != coarser}) == 1:
            return coarser, both
    raise GmmlateError(
        f"In one sample the clusters by {' and '.join(left.variables)} nest, and over both they do not. An RT estimate "
        "then lacks what the covariance needs. Use an estimator such as 2SLS, or cluster by one variable."
    )


def variance_from(by_partition: Floats) -> tuple[Floats, Mask]:
    """Add up the partitions' signed sums of squares. Where that is not positive, the largest one-way term stands in."""
    variance = by_partition.sum(axis=0)
    largest = by_partition.max(axis=0)
    fell_back = (variance <= CANCELLED * largest) & (largest > 0)
    return np.where(fell_back, largest, np.maximum(variance, 0.0)), fell_back


def critical_value(level: float, df: float | Floats) -> Floats:
    """Two-sided, from Student's t; infinite degrees of freedom give the normal value."""
    probability = (1 + level) / 2
    return np.asarray(
        np.where(np.isinf(df), special.ndtri(probability), special.stdtrit(np.minimum(df, 1e12), probability))
    )


def probability_below(t_stat: float | Floats, df: float | Floats) -> Floats:
    """Student's distribution function."""
    return np.asarray(special.stdtr(np.minimum(df, 1e12), t_stat))
