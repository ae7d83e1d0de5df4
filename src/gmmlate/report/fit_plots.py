"""Which of a fit's tables each kind of plot draws."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmmlate.checks.leniency_bins import against_leniency
from gmmlate.compliance.tables import threshold_types
from gmmlate.effects.doses import doses
from gmmlate.errors import require_choice
from gmmlate.estimators.table import GMM, LABELS
from gmmlate.fitted import FittedModel
from gmmlate.report import design_plots, plots
from gmmlate.report.intervals import gap_in, pieces_of
from gmmlate.report.style import GAP
from gmmlate.report.text import WITH_FLEXIBLE, labels, shortened
from gmmlate.results import Estimate, Target
from gmmlate.targets.projection import Projection

KINDS = ("wald", "weights", "distortion", "penalty", "mte", "leniency", "compliers", "doses")


def plot(fit: FittedModel, kind: str, estimates: list[Estimate]) -> Figure:
    require_choice("kind", kind, KINDS)
    names, targets = (
        [one.name for one in estimates if one.name in LABELS],
        [one for one in estimates if isinstance(one, Target)],
    )
    if kind == "wald":
        return _wald(fit, estimates)
    if kind == "leniency":
        (treatment, outcome), (measure, bins) = _titles(fit), against_leniency(fit.analysis)
        return design_plots.leniency(bins, measure, treatment, outcome, fit.level)
    if kind == "weights":
        averages = [one for one in estimates if one.name in GMM or isinstance(one, Target)]
        shares = {title: one.weights for title, one in zip(labels(averages), averages, strict=True)}
        return plots.shares(pd.DataFrame(shares) if shares and not fit.withheld else fit.analysis.shares(["2sls"]))
    if kind == "distortion":
        return plots.distortion_map(fit.penalty(), fit.analysis.wald_table()["estimate"])
    if kind == "penalty":
        return plots.share_against_variance(fit.penalty())
    if kind == "doses":
        table = doses(fit.analysis, names)
        edges = np.array([table.index[0].left, *(step.right for step in table.index)])
        titles = plots.wrapped(_titles(fit)[0], 60), "Weight on a unit of the treatment"
        return plots.mte_weights(table.div(np.diff(edges), axis=0), edges, table.shape[1] - len(names), titles)
    return _mte(fit, targets)


def compliers(fit: FittedModel, table: pd.DataFrame) -> Figure:
    instruments = 0 if fit.withheld else int((~fit.analysis.design.exclusive).sum())
    return design_plots.compliers(table, instruments, fit.level)


def _titles(fit: FittedModel) -> list[str]:
    """Of the treatment and the outcome: their variable labels, where their file gave them any."""
    design, outcome = fit.analysis.design, fit.analysis.outcome
    variables = design.formula.treatment, outcome.variable or design.formula.outcome
    return [design.sample.frame.titles.get(str(variable), str(variable)) for variable in variables]


def _wald(fit: FittedModel, estimates: list[Estimate]) -> Figure:
    columns = ["estimate", "ci_low", "ci_high"]
    pooled = pd.DataFrame([[getattr(one, name) for name in columns] for one in estimates], labels(estimates), columns)
    treatment, outcome = shortened(_titles(fit), 40)
    controls = WITH_FLEXIBLE if fit.estimates.is_flexible else ""
    unit = f"Effect of {treatment} on {outcome}{controls}, with {fit.level * 100:g}% intervals"
    pooled[GAP] = [gap_in(pieces_of(estimate)) for estimate in estimates]
    wald = pooled[:0]
    if fit.estimates.has_wald_estimates:
        wald = fit.analysis.wald_table()
        wald[GAP] = [gap_in(pieces.intervals) for pieces in fit.anderson_rubin().values()]
    return plots.wald_estimates(wald, pooled["estimate"], unit, pooled)


def _mte(fit: FittedModel, targets: list[Target]) -> Figure:
    # A projected target is drawn on the types that it was projected on.
    projected = [target for target in targets if isinstance(target, Projection)]
    types = threshold_types(projected[0]._fitted, fit.weights) if projected else fit.types()[0]
    heights = types.mte_weights(*targets)
    heights.columns = pd.Index([*heights.columns[: heights.shape[1] - len(targets)], *labels(targets)])
    edges = np.array([heights.index[0].left, *(interval.right for interval in heights.index)])
    return plots.mte_weights(heights, edges, fit.analysis.design.count)
