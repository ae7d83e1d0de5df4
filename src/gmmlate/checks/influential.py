"""The clusters, or rows, on which each estimate and J rest."""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate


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


def _change_in_j(analysis: Analysis) -> Floats:
    """By Sherman and Morrison's formula, with the effect held where it is."""
    moments, solution = analysis.moments, analysis.solution("egmm")
    vectors, omega = [solution.weighted_first_stage, solution.weighted_moments], moments.omega(solution.estimate)
    _, along_mean, leverage = analysis.problem.cluster_sums.pulls(
        solution.estimate - moments.two_stage_estimate, vectors, omega
    )
    return np.asarray((1 - along_mean) ** 2 / np.maximum(1 - leverage, 1e-9) - 1)
