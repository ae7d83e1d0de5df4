"""The treatment and the outcome against leniency, in bins, net of the controls."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gmmlate._numerics.groups import Groups
from gmmlate.design.build import build
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError
from gmmlate.formula.terms import BySite, Leniency
from gmmlate.formula.values.quantiles import quantile_groups
from gmmlate.inference.analysis import Analysis
from gmmlate.scores import critical_value

BINS = 20


def against_leniency(analysis: Analysis) -> tuple[str, pd.DataFrame]:
    """The measure's name; and by bin its mean, the means of treatment and outcome, and their margins of error."""
    design, (first, *others) = analysis.design, analysis.design.formula.instruments
    outcome = analysis.outcome.variable
    if outcome is not None and design.judge is not None and not (design.leniency and design.leniency.sets == 1):
        # Bins of a leave-one-out measure, or of an averaged one, would sort the cases by their own treatment.
        formula = replace(design.formula, outcome=outcome, instruments=(Leniency(design.judge, sets=1),))
        sample = design.sample
        design = build(
            formula,
            sample.frame,
            analysis.clustering.variables,
            sample.weights_name,
            design.seed,
            sample.among,
            design.learner,
        )
        analysis = Analysis.of(design, Outcome.read(design, outcome), "none", analysis.variance, analysis.level)
    if design.leniency is not None:
        # Dummies need not be judges, so their measure goes by what it is.
        name = str(first) if isinstance(first, Leniency) else f"Treatment rate in other rows of the same {design.judge}"
        measure = design.leniency.values
    elif others or isinstance(first, BySite) or len(first.columns) > 1 or design.exclusive.any():
        raise GmmlateError("The leniency plot needs a column of judges, or one measure, as the instrument.")
    else:
        name, measure = str(first.columns[0]), design.sample.numbers(first.columns[0])
    weights, root = design.row_weights, np.sqrt(design.row_weights)
    columns = {"leniency": measure, "treatment": design.raw_treatment, "outcome": analysis.outcome.raw}
    net = {
        key: design.absorber.residualise(raw) / root + np.average(raw, weights=weights) for key, raw in columns.items()
    }
    used = ~design.absorber.singletons
    codes = np.zeros(len(used), dtype=np.intp)
    codes[used] = quantile_groups(np.round(net["leniency"][used] / measure.std(), 9), BINS)
    bins, weights = Groups.of(codes), weights * used
    mass, table = bins.sums(weights), {}
    for key, values in net.items():
        table[key] = bins.sums(weights * values) / mass
        influence = weights * (values - bins.spread(table[key])) / bins.spread(mass)
        errors = [
            analysis.errors.of(analysis.clustering.sums(influence * (bins.codes == one))) for one in range(bins.count)
        ]
        table[f"{key}_margin"] = np.array(errors) * critical_value(analysis.level, analysis.clustering.fewest - 1.0)
    return name, pd.DataFrame(table)
