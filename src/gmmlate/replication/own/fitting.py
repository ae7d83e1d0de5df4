"""Fit a study of the user's, and keep all that its files and its section show."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import pandas as pd

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables
from gmmlate.replication.own import data
from gmmlate.replication.paper.wording import joined

Part = TypeVar("Part")
FIT_OPTIONS = ("cluster", "weights", "weights_type", "correction", "variance", "seed")
# The tables that a fit may lack, each with its first column, and its name in a warning.
OPTIONAL = {
    "wald": ("instrument", "the Wald estimates"),
    "weights": ("instrument", "the shares"),
    "balance": ("trait", "the balance test"),
    "compliers": ("trait", "the compliers' traits"),
    "monotonicity": ("compliers with", "the monotonicity test"),
    "influential": ("by", "the influential clusters"),
}


@dataclass(frozen=True)
class Findings:
    """``tables`` lacks what was not asked for, and what has no meaning for this fit. ``warnings`` then says why."""

    fit: gmmlate.Fit
    estimators: list[str]
    targets: dict[str, gmmlate.Target]
    tables: Tables
    effective_f: float
    warnings: list[gmmlate.WarningText]

    @property
    def has_dummies(self) -> bool:
        return _has_dummies(self.fit)


def _has_dummies(fit: gmmlate.Fit) -> bool:
    """Whether the instruments are a category's dummies, whose Wald estimates and RT do not read as effects."""
    return bool(fit.withheld) or any(doubt.code == "exclusive_dummies" for doubt in fit.warnings)


def check(name: str, source: str | None, settings: Settings, level: float) -> None:
    """Raise what the user could have got wrong, without estimating anything that can wait."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = _fit(source, settings, level)
            for weights in (target for target in settings["targets"] if not isinstance(target, str)):
                fit.rt(weights)
            if settings["traits"]:
                fit.compliers(settings["traits"], estimators=["2sls"])
    except gmmlate.GmmlateError as error:
        raise gmmlate.GmmlateError(f"studies.{name}: {error}") from error


def _fit(source: str | None, settings: Settings, level: float) -> gmmlate.Fit:
    options = {key: settings[key] for key in FIT_OPTIONS}
    return gmmlate.fit(data.formula(settings), data.read(source, settings), **options, level=level, warn=False)


def findings(source: str | None, settings: Settings, level: float) -> Findings:
    left_out: dict[str, list[str]] = {}

    def attempt(what: str, make: Callable[[], Part]) -> Part | None:
        try:
            return make()
        except gmmlate.GmmlateError as error:
            left_out.setdefault(str(error), []).append(what)
            return None

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gmmlate.GmmlateWarning)
        fit = _fit(source, settings, level)
        names = settings["estimators"] or _usual_estimators(fit)
        wanted = {} if _has_dummies(fit) else _by_name(settings["targets"])
        tried = {f"rt_{name}": attempt(f"RT ({name})", partial(fit.rt, target)) for name, target in wanted.items()}
        targets = {key: target for key, target in tried.items() if target}
        makers = _makers(fit, names, targets, settings["traits"])
        made = {name: attempt(OPTIONAL[name][1], make) for name, make in makers.items()}
        tables = {name: table for name, table in made.items() if table is not None}
        tables["estimators"] = _estimators(fit, names, targets)
        effective_f = math.nan if fit.withheld else fit.first_stage().effective_f
    doubts = [one.message.args[0] for one in caught if isinstance(one.message, gmmlate.GmmlateWarning)]
    doubts += [
        gmmlate.WarningText("no_estimate", f"Left out: {joined(parts)}. {why}") for why, parts in left_out.items()
    ]
    return Findings(fit, names, targets, tables, effective_f, list(dict.fromkeys([*fit.warnings, *doubts])))


def _by_name(targets: list[Any]) -> Settings:
    """Lists of weights are numbered where there are several, as the figures number them."""
    fixed = [target for target in targets if not isinstance(target, str)]
    numbered = {f"fixed_{place}" if len(fixed) > 1 else "fixed": target for place, target in enumerate(fixed, 1)}
    return {target: target for target in targets if isinstance(target, str)} | numbered


def _usual_estimators(fit: gmmlate.Fit) -> list[str]:
    """Those that the command shows, and UJIVE where it stands in for RT."""
    if fit.withheld:
        return ["ols", "2sls", "ujive"]
    has_many = any(doubt.code == "many_instruments" for doubt in fit.warnings)
    return [*ESTIMATORS, *["ujive"] * (has_many or _has_dummies(fit))]


def representing(estimators: list[str]) -> list[str]:
    return [name for name in estimators if name not in ("ols", "liml")] or ["2sls"]


def _makers(
    fit: gmmlate.Fit, names: list[str], targets: dict[str, gmmlate.Target], traits: list[str]
) -> dict[str, Callable[[], pd.DataFrame]]:
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "monotonicity": fit.monotonicity,
        "influential": partial(fit.influential, estimators=names, targets=[*targets.values()]),
    }
    if not fit.withheld:
        makers["wald"] = lambda: fit.wald.assign(anderson_rubin=list(map(str, fit.anderson_rubin().values())))
        makers["weights"] = lambda: fit.weights.assign(**{key: one.weights for key, one in targets.items()})
    if traits:
        makers["balance"] = partial(fit.balance, traits)
        makers["compliers"] = partial(
            fit.compliers, traits, estimators=representing(names), targets=[*targets.values()]
        )
    return makers


def _estimators(fit: gmmlate.Fit, names: list[str], targets: dict[str, gmmlate.Target]) -> pd.DataFrame:
    table = fit.tidy(names)
    for key, target in targets.items():
        table.loc[key] = pd.Series({name: getattr(target, name) for name in table.columns[:4]})
    return table


def files(found: Findings) -> dict[str, bytes]:
    """As the command's --csv writes them. A table that is left out has no rows."""
    tables = {name: pd.DataFrame().rename_axis(first) for name, (first, _) in OPTIONAL.items()} | found.tables
    codes = pd.Index([doubt.code for doubt in found.warnings], name="code")
    tables["warnings"] = pd.DataFrame({"warning": found.warnings}, codes)
    return {name: _csv(table) for name, table in tables.items()}


def _csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run a name that starts like a formula, and needs a byte-order mark to read accents."""
    as_text = table.rename(index=lambda name: f"'{name}" if str(name).lstrip().startswith(tuple("=+-@")) else name)
    text = as_text.to_csv(lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
