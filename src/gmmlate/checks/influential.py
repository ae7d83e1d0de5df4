"""The clusters, or rows, on which each estimate and J rest."""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.table import LABELS
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate
from gmmlate.statistical_thresholds import DECISIVE_SHARE, HANDFUL, MANY_CLUSTERS


def influential(analysis: Analysis, estimates: dict[str, Estimate], count: int) -> pd.DataFrame:
    """The first-order change in each estimate, and in EGMM's J, if one cluster were left out."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise GmmlateError(f"count is a whole number, 1 or more, not {count!r}.")
    sample, clustering = analysis.design.sample, analysis.clustering
    changes = {name: -one._scores.values for name, one in estimates.items()}
    if "egmm" in estimates and np.isfinite(estimates["egmm"].std_error) and analysis.design.count > 1:
        changes["j_stat"] = _change_in_j(analysis)
    tables = []
    for partition, part in zip(clustering.partitions[:2], clustering.parts, strict=False):
        shares = [
            np.nan_to_num(one._scores.values[part] ** 2 / (one._scores.values[part] ** 2).sum())
            for one in estimates.values()
        ]
        largest = np.max(shares, axis=0)
        top = np.argsort(-largest, kind="stable")[:count]
        by = next((name for name in analysis.clustering.variables if sample.groups(name) is partition), None)
        rows = partition.pick(np.arange(sample.n))[top]
        labels = sample.index[rows] if by is None else sample.column(by).iloc[rows].tolist()
        index = pd.MultiIndex.from_product([[by or "row"], labels], names=["by", "cluster"])
        columns = {"rows": partition.sizes()[top], "variance_share": largest[top]}
        tables.append(pd.DataFrame(columns | {name: change[part][top] for name, change in changes.items()}, index))
    return pd.concat(tables)


def about_handful(analysis: Analysis, estimates: dict[str, Estimate]) -> WarningList:
    """With few clusters a handful always decide, and the degrees of freedom say so. So does a lengthened interval."""
    warnings, shares, parts = WarningList(), {}, analysis.clustering.parts[:2]
    for name, one in estimates.items():
        if (
            min(one.df, analysis.clustering.fewest) >= MANY_CLUSTERS
            and np.isfinite(one.std_error)
            and not one._scores.slope
        ):
            shares[name] = max(_top_share(one._scores.values[part] ** 2) for part in parts)
    if decided := {name: share for name, share in shares.items() if share > DECISIVE_SHARE}:
        units = "clusters" if analysis.clustering.variables else "rows"
        warnings.add(
            "influential",
            f"{HANDFUL} {units} hold up to {max(decided.values()):.0%} of the "
            f"variance of {listing(LABELS.get(name, name) for name in decided)}, so the result rests on them and its "
            "interval is unreliable. Compare with an outcome that has a shorter tail, such as a log or an indicator. "
            "See fit.influential().",
            decided,
        )
    return warnings


def _top_share(squares: Floats) -> float:
    """Zero where the largest shows that it is below the limit."""
    if HANDFUL * squares.max() <= DECISIVE_SHARE * squares.sum():
        return 0.0
    return float(np.partition(squares, -HANDFUL)[-HANDFUL:].sum() / squares.sum())


def _change_in_j(analysis: Analysis) -> Floats:
    """By Sherman and Morrison's formula, with the effect held where it is."""
    moments, solution = analysis.moments, analysis.solution("egmm")
    vectors, omega = [solution.weighted_first_stage, solution.weighted_moments], moments.omega(solution.estimate)
    _, along_mean, leverage = analysis.problem.cluster_sums.pulls(
        solution.estimate - moments.two_stage_estimate, vectors, omega
    )
    return np.asarray((1 - along_mean) ** 2 / np.maximum(1 - leverage, 1e-9) - 1)
