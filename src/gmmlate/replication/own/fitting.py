"""Fit a study of the user's, and keep all that its files and its section show."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import pandas as pd

import gmmlate
from gmmlate.replication import methods
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, spreadsheet_csv
from gmmlate.replication.own import data
from gmmlate.replication.paper.wording import joined

Part = TypeVar("Part")
FIT_OPTIONS = ("cluster", "weights", "weights_type", "correction", "variance", "seed", "learner", "where")
# The tables that a fit may lack, each with its first column, and its name in a warning.
OPTIONAL = {
    "wald": ("instrument", "the Wald estimates"),
    "weights": ("instrument", "the shares"),
    "balance": ("trait", "the balance test"),
    "compliers": ("trait", "the compliers' traits"),
    "monotonicity": ("compliers with", "the monotonicity test"),
    "influential": ("by", "the influential clusters"),
    "differences": ("outcome", "the subgroups' differences"),
    "reduced_form": ("outcome", "the reduced form"),
    "complier_means": ("outcome", "the compliers' means"),
    "late": ("outcome", "the effect on all compliers"),
    "margins": ("outcome", "the effect at each step"),
    "mte": ("outcome", "the marginal treatment effect"),
    "doses": ("outcome", "the weights on the doses"),
    "heterogeneity": ("outcome", "the test of equal estimands"),
    "check_controls": ("outcome", "the test of the controls"),
}


@dataclass(frozen=True)
class Findings:
    """``tables`` lacks what was not asked for, and what has no meaning for this fit. ``warnings`` then says why.

    ``results`` covers every outcome and subgroup, and most other tables the first outcome. The files have a row for
    each of the ``estimators`` and ``targets``, and the report for each that is ``shown``, with its lead first.
    """

    fits: gmmlate.Fits
    results: gmmlate.ResultsTable
    estimators: list[str]
    targets: dict[str, gmmlate.Target]
    shown: list[str]
    printed: pd.DataFrame
    tables: Tables
    labels: dict[str, str]
    effective_f: float
    warnings: list[gmmlate.WarningText]

    @property
    def fit(self) -> gmmlate.Fit:
        return self.fits[self.fits.outcomes[0]]

    @property
    def has_wald(self) -> bool:
        """Whether the Wald estimates read as effects, and have a variance."""
        return not has_dummies(self.fit) and bool(self.tables["wald"]["std_error"].notna().any())

    @property
    def shares(self) -> pd.DataFrame:
        shares = self.tables.get("weights", pd.DataFrame())
        return shares[[key for key in self.shown if key in shares]]

    def label(self, name: str) -> str:
        return self.labels.get(name) or (name.upper() if name in ("late", "ate", "att", "atu") else name)


def has_dummies(fit: gmmlate.Fit) -> bool:
    """Whether the instruments are a category's dummies, whose Wald estimates and RT do not read as effects."""
    return bool(fit.withheld) or any(doubt.code == "exclusive_dummies" for doubt in fit.warnings)


def check(name: str, source: str | None, settings: Settings, level: float) -> None:
    """Raise what the user could have got wrong, without estimating anything that can wait."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fits = _fits(data.read(source, settings), settings, level, warn=False)
            fit = fits[fits.outcomes[0]]
            for weights in (target for target in settings["targets"] if not isinstance(target, str)):
                fit.rt(weights)
            if settings["traits"]:
                fit.compliers(settings["traits"], estimators=["2sls"])
    except gmmlate.GmmlateError as error:
        raise gmmlate.GmmlateError(f"studies.{name}: {error}") from error


def _fits(rows: pd.DataFrame, settings: Settings, level: float, *, warn: bool) -> gmmlate.Fits:
    options = {key: settings[key] for key in (*FIT_OPTIONS, "split", "common_sample")}
    return gmmlate.fit_many(data.formula(settings), rows, **options, level=level, warn=warn)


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
        rows = data.read(source, settings)
        labels = rows.attrs["variable_labels"] = data.labels(rows, settings)
        fits = _fits(rows, settings, level, warn=True)
        fit = fits[fits.outcomes[0]]
        names = settings["estimators"] or _usual_estimators(fit)
        targets = _targets(fit, settings, attempt)
        makers = _makers(fits, names, targets, settings)
        made = {name: attempt(OPTIONAL[name][1], make) for name, make in makers.items()}
        tables = {name: table for name, table in made.items() if table is not None}
        printed, of_printed = _printed(fit, settings["estimators"], targets)
        lead = printed.index[0].removeprefix("rt_")
        chosen = None if lead == fit.shown[0] else lead
        tables |= {"estimators": _estimators(fit, names, targets), "outcomes": fits.tidy(chosen)}
        tables |= {"differences": fits.differences(chosen)} if fits.split else {}
        results = gmmlate.table(fits, estimators=chosen, labels=labels, stars=settings["stars"])
    with warnings.catch_warnings(action="ignore"):
        effective_f = math.nan if fit.withheld else fit.first_stage().effective_f
    doubts = methods.warnings_among(caught)
    doubts += [
        gmmlate.WarningText("no_estimate", f"Left out: {joined(parts)}. {why}", is_note=True)
        for why, parts in left_out.items()
    ]
    # With several fits, a remark that names the fits which have it stands for the first fit's own.
    said = list(dict.fromkeys([*fits.warnings, *fit.warnings, *of_printed, *doubts]))
    said = [one for one in said if not any(other != one and f": {one}" in other for other in said)]
    return Findings(fits, results, names, targets, [*printed.index], printed, tables, labels, effective_f, said)


def main_estimates(source: str | None, settings: Settings, level: float) -> pd.DataFrame:
    """Return the rows of estimators.csv alone, each with the codes of its warnings."""

    def attempt(_: str, make: Callable[[], gmmlate.Target]) -> gmmlate.Target | None:
        try:
            return make()
        except gmmlate.GmmlateError:
            return None

    fits = _fits(data.read(source, settings), settings, level, warn=True)
    fit = fits[fits.outcomes[0]]
    names = settings["estimators"] or _usual_estimators(fit)
    targets = _targets(fit, settings, attempt)
    estimates = {name: fit.estimate(name) for name in names} | targets
    table = _estimators(fit, names, targets)
    table["warnings"] = [
        " ".join(dict.fromkeys(text.code for text in estimates[name].warnings if not text.is_note))
        for name in table.index
    ]
    return table.reset_index()


def _targets(
    fit: gmmlate.Fit, settings: Settings, attempt: Callable[[str, Callable[[], gmmlate.Target]], gmmlate.Target | None]
) -> dict[str, gmmlate.Target]:
    """Return RT at each of the study's targets that this fit can give."""
    wanted = {} if has_dummies(fit) else _by_name(settings["targets"])
    tried = {f"rt_{name}": attempt(f"RT ({name})", partial(fit.rt, target)) for name, target in wanted.items()}
    return {key: target for key, target in tried.items() if target}


def _printed(
    fit: gmmlate.Fit, asked: list[str], targets: dict[str, gmmlate.Target]
) -> tuple[pd.DataFrame, list[gmmlate.WarningText]]:
    """The report's rows, and their warnings. It leads with the headline, unless the user left that out."""
    headline, names = fit.estimate(), asked or [name for name in fit.shown if name != "complier_share"]
    if not asked and isinstance(headline, gmmlate.Target):
        targets = {"rt_complier_share": headline} | targets
    if not fit.withheld and len(fit.wald) == 1:
        targets = {}
    table = _estimators(fit, names, targets)
    lead = min(table.index, key=lambda key: (key.removeprefix("rt_") != headline.name, key == "ols"))
    found = [warning for one in (*map(fit.estimate, names), *targets.values()) for warning in one.warnings]
    return table.loc[[lead, *table.index.drop(lead)]], found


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
    return [*ESTIMATORS, *["ujive"] * (has_many or has_dummies(fit))]


def representing(estimators: list[str]) -> list[str]:
    return [name for name in estimators if name not in ("ols", "liml")] or ["2sls"]


def _makers(
    fits: gmmlate.Fits, names: list[str], targets: dict[str, gmmlate.Target], settings: Settings
) -> dict[str, Callable[[], pd.DataFrame]]:
    fit, traits = fits[fits.outcomes[0]], settings["traits"]

    def of_each_outcome(name: str) -> pd.DataFrame:
        tables = {}
        for outcome in fits.outcomes:
            with warnings.catch_warnings(record=True) as caught:
                own = methods.makers(fits[outcome], traits, settings["mte_degree"], representing(names) or None)
                tables[outcome] = own[name]()
            for one in methods.warnings_among(caught):
                is_own = len(fits.outcomes) > 1 and one not in fits[outcome].warnings
                warnings.warn(
                    gmmlate.GmmlateWarning(gmmlate.WarningText(one.code, f"For {outcome}: {one}") if is_own else one),
                    stacklevel=1,
                )
        return methods.stacked(tables)

    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "monotonicity": fit.monotonicity,
        "influential": partial(fit.influential, estimators=names, targets=[*targets.values()]),
        **{name: partial(of_each_outcome, name) for name in settings["methods"]},
    }
    if not fit.withheld:
        stata = {name: fit.estimate(name) for name in names if name == "gmm2s"}
        makers["wald"] = lambda: fit.wald.assign(anderson_rubin=list(map(str, fit.anderson_rubin().values())))
        makers["weights"] = lambda: fit.weights.assign(**{key: one.weights for key, one in (stata | targets).items()})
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
    tables["warnings"] = pd.DataFrame(
        {"warning": found.warnings, "is_note": [one.is_note for one in found.warnings]}, codes
    )
    return {name: spreadsheet_csv(table) for name, table in tables.items()}
