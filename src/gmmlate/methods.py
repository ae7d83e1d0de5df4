"""A fit's further methods by name, each as one table with its warnings."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd

from gmmlate.checks.balance import balance
from gmmlate.checks.heterogeneity import heterogeneity
from gmmlate.checks.monotonicity import monotonicity
from gmmlate.errors import WarningText
from gmmlate.model import Fit
from gmmlate.results import NUMBERS, Estimate, Target
from gmmlate.targets.extensions.late import late
from gmmlate.targets.extensions.margins import margins


def table_of(
    method: str,
    fit: Fit,
    *,
    traits: Sequence[str] = (),
    degree: int = 1,
    estimators: Sequence[str] | None = None,
    targets: Sequence[Target] = (),
) -> tuple[pd.DataFrame, Sequence[WarningText]]:
    """``degree`` is that of the marginal treatment effect's polynomial."""
    analysis = fit._analysis
    match method:
        case "reduced_form":
            return fit.reduced_form(), ()
        case "check_controls":
            return fit.check_controls(), ()
        case "doses":
            return fit.doses(fit._estimates.representing(estimators)), ()
        case "complier_means":
            return fit._complier_means(None, None)
        case "compliers":
            return fit._compliers(traits, targets, fit._estimates.representing(estimators))
        case "influential":
            return fit._influential(10, estimators, targets)
        case "margins":
            return margins(analysis)
        case "balance":
            return balance(analysis, traits, "ujive")
        case "monotonicity":
            return monotonicity(analysis, traits, 5)
        case "heterogeneity":
            test, warnings = heterogeneity(analysis)
            return pd.DataFrame(asdict(test), pd.Index(["equal estimands"], name="test")), warnings
        case "late":
            effect = late(analysis)
            return _rows([effect]).assign(compliers=effect.compliers, left_out=effect.left_out), effect.warnings
        case "mte":
            curve = fit._mte(degree)
            return _rows([curve.ate, curve.att, curve.atu]).assign(p_fit=curve.p_value), curve.warnings
    raise KeyError(method)


def _rows(estimates: Iterable[Estimate]) -> pd.DataFrame:
    rows = {estimate.name: [getattr(estimate, name) for name in NUMBERS] for estimate in estimates}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="effect"), NUMBERS)
