"""A fit's further methods by name, each as one table with its warnings."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd

from gmmlate.checks.balance import balance
from gmmlate.checks.heterogeneity import heterogeneity
from gmmlate.checks.monotonicity import monotonicity
from gmmlate.effects.margins import margins
from gmmlate.effects.mte import Mte
from gmmlate.errors import WarningText
from gmmlate.inference.regression import reduced_form
from gmmlate.model import Fit
from gmmlate.results import NUMBERS, Estimate, Target


def table_of(
    method: str,
    fit: Fit,
    *,
    traits: Sequence[str] = (),
    degree: int = 1,
    extrapolate: bool = False,
    estimators: Sequence[str] | None = None,
    targets: Sequence[Target] = (),
) -> tuple[pd.DataFrame, Sequence[WarningText]]:
    """``degree`` and ``extrapolate`` are those of ``Fit.mte``."""
    analysis = fit._analysis
    match method:
        case "reduced_form":
            return reduced_form(analysis), fit._estimates.of_stiff_controls()
        case "check_controls":
            return fit.check_controls(), ()
        case "doses":
            return fit.doses(fit._estimates.representing(estimators)), ()
        case "complier_means":
            return fit._complier_means(None, None)
        case "compliers":
            return fit._compliers(traits, targets, estimators and fit._estimates.representing(estimators))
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
            effect = fit._estimates.late()
            return _rows([effect]).assign(compliers=effect.compliers, left_out=effect.left_out), effect.warnings
        case "mte":
            return _averages(fit._mte(degree, extrapolate=extrapolate))
    raise KeyError(method)


def _averages(curve: Mte) -> tuple[pd.DataFrame, list[WarningText]]:
    """An average that is refused has a row without numbers, and a warning that says why."""
    table = _rows(curve._averages.values()).reindex(list(curve.beyond)).astype(float)
    warnings = list(curve.warnings)
    if refused := [
        f"{name.upper()} ({share:.0%})" for name, share in curve.beyond.items() if name not in curve._averages
    ]:
        text = (
            f"No estimate for the {', '.join(refused)}: that much of the weight lies beyond the propensity scores that "
            "the data hold. The method 'late' needs no extrapolation. To extrapolate all the same, pass "
            "--extrapolate, or set 'extrapolate' in a study."
        )
        warnings.append(WarningText("no_estimate", text))
    return table.assign(p_fit=curve.p_value, beyond=list(curve.beyond.values())), warnings


def _rows(estimates: Iterable[Estimate]) -> pd.DataFrame:
    rows = {estimate.name: [getattr(estimate, name) for name in NUMBERS] for estimate in estimates}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="effect"), NUMBERS)
