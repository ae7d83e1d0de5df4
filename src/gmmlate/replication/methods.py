"""A fit's further methods by name, each as one table: what the command's --method and a study's ``methods`` ask for."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict

import pandas as pd

import gmmlate

NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]


def _rows(estimates: Iterable[gmmlate.Estimate]) -> pd.DataFrame:
    rows = {one.name: [getattr(one, name) for name in NUMBERS] for one in estimates}
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="effect"), NUMBERS)


def _late(fit: gmmlate.Fit) -> pd.DataFrame:
    late = fit.late()
    return _rows([late]).assign(compliers=late.compliers, left_out=late.left_out)


def _mte(fit: gmmlate.Fit, degree: int) -> pd.DataFrame:
    curve = fit.mte(degree)
    return _rows([curve.ate, curve.att, curve.atu]).assign(p_fit=curve.p_value)


def makers(
    fit: gmmlate.Fit, traits: Sequence[str], degree: int, estimators: Sequence[str] | None = None
) -> Mapping[str, Callable[[], pd.DataFrame]]:
    """``estimators`` are those whose weights on the doses to give."""
    return {
        "reduced_form": fit.reduced_form,
        "complier_means": fit.complier_means,
        "late": lambda: _late(fit),
        "margins": fit.margins,
        "mte": lambda: _mte(fit, degree),
        "doses": lambda: fit.doses(estimators),
        "heterogeneity": lambda: pd.DataFrame(asdict(fit.heterogeneity()), pd.Index(["equal estimands"], name="test")),
        "check_controls": fit.check_controls,
        "balance": lambda: fit.balance(traits),
        "monotonicity": lambda: fit.monotonicity(traits),
        "compliers": lambda: fit.compliers(traits),
    }


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One method's tables by outcome."""
    named = {outcome: table.rename(index=str) for outcome, table in tables.items()}
    return pd.concat(named, names=["outcome"])


def warnings_among(caught: Iterable[warnings.WarningMessage]) -> list[gmmlate.WarningText]:
    """The library's own, of those that Python recorded."""
    return [one.message.args[0] for one in caught if isinstance(one.message, gmmlate.GmmlateWarning)]
