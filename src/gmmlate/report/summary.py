"""What the summary of a fit says: each instrument, each estimator's average, the range, the J test and RT."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from gmmlate.checks.j_test import j_test
from gmmlate.checks.many_instruments import plain_f
from gmmlate.checks.strength import is_in_doubt
from gmmlate.errors import listing
from gmmlate.estimators.table import EFFICIENT, ESTIMATORS, FAMILY, LABELS
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.inference.estimator_sets import has_many_instruments, with_set
from gmmlate.report.fitted import Fitted
from gmmlate.report.page import Grid, Summary
from gmmlate.report.text import label, plain, plain_like
from gmmlate.results import Estimate, Target
from gmmlate.statistical_thresholds import PLENTY_OF_CLUSTERS, WEAK_F

Show = Callable[[float], str]

MOST_ROWS = 12
ROWS_OF_MANY = 6
MOST_SETS = 3
CORRECTIONS = {"leverage": "leverage-corrected", "cr1": "scaled by G/(G-1)", "none": "uncorrected"}
VARIANCES = {
    "robust": "robust to unequal effects",
    "fixed_residuals": "robust to unequal effects, with the fixed effects taken as known",
    "conventional": "conventional (they assume equal effects)",
}
MEANINGS = {
    "equal": "counts each instrument equally",
    "complier_share": "counts each complier equally",
    "equal_types": "counts each compliance type equally",
    "staircase": "counts those whom a move up by one threshold would treat",
    "shift": "counts those whom your shift would move",
    "compensatory": "favours sites with a low baseline",
    "type_weights": "uses your weights on compliance types",
}


def summarise(fit: Fitted, names: list[str], target: Target | None, warnings: Sequence[str]) -> Summary:
    estimates = [*map(fit._analysis.estimate_of, names)]
    values = pd.DataFrame([(abs(one.estimate), one.std_error) for one in estimates]).dropna(how="all")
    show = plain_like(values[1].median() if values[1].notna().any() else math.nan, values[0].max())
    sections: list[Sequence[str | Grid]] = [[fit.formula, _sample(fit)]]
    if fit.withheld:
        analysis = fit._analysis
        sections.append(
            [f"{analysis.design.count:,} instruments; plain first-stage F {_f_stat(plain_f(analysis.design))}."]
        )
        return Summary(
            [*sections, [_estimators(fit, estimates, show), *_skewed(estimates), *_robust_set(fit, names, show)]],
            warnings,
        )
    rt = [] if target is None else [target]
    sections += [
        [*_instruments(fit, names, target, show), *_strength(fit, show)],
        [_estimators(fit, estimates + rt, show), *_skewed(estimates + rt), *_robust_set(fit, names, show)],
    ]
    findings = [*_range(fit, estimates, show), *_j_test(fit, names), *(_target(one, show) for one in rt)]
    return Summary([*sections, findings], warnings)


def _sample(fit: Fitted) -> str:
    verb = "counted" if fit.weights_type == "fweights" else "weighted"
    weighted = f", {verb} by {fit.row_weights}" if fit.row_weights else ""
    singletons = f" ({fit.singletons:,} alone in a cell, adding nothing)" if fit.singletons else ""
    clusters = " and ".join(f"{name} ({count:,})" for name, count in fit.clusters.items())
    errors = [f"clustered by {clusters}" if clusters else "", VARIANCES[fit.variance], CORRECTIONS[fit.correction]]
    return f"{fit.n:,} rows{weighted}{singletons}. Standard errors: {', '.join(filter(None, errors))}."


def _instruments(fit: Fitted, names: list[str], target: Target | None, show: Show) -> list[str | Grid]:
    wald, shares = fit.wald, fit.weights[[name for name in names if name in FAMILY] or ["2sls"]].rename(columns=LABELS)
    if len(wald) == 1:
        shares = shares[[]]
        intro = "The instrument estimates the effect on the people it moves (Wald)."
    else:
        shares = shares if target is None else shares.assign(RT=target.weights)
        intro = (
            "Each instrument has a Wald estimate."
            if fit._analysis.design.exclusive.any()
            else "Each instrument estimates the effect on the people it moves (Wald)."
        ) + " Each estimator averages the Wald estimates, with the shares on the right."
    shown = _most_telling(shares)
    if len(shown) < len(wald):
        low, middle, high = map(show, wald["estimate"].quantile([0, 0.5, 1]))
        intro += (
            f" The {len(wald):,} Wald estimates run from {low} to {high}, with median {middle}. "
            f"Shown are the {len(shown)} with the most extreme shares."
        )
    show_stage = plain_like(wald["first_stage"].abs().median(), wald["first_stage"].abs().max())
    decimals = 3 if len(wald) < 200 else 4 if len(wald) < 2000 else 6
    formats = {"estimate": show, "std_error": show, "first_stage": show_stage, "first_stage_f": _f_stat}
    cells = pd.DataFrame({column: wald[column].iloc[shown].map(how) for column, how in formats.items()})
    rows = [
        [*own, *(_share(value, decimals) for value in shares.iloc[place])]
        for place, own in zip(shown, cells.itertuples(), strict=True)
    ]
    header = ["", "Wald", "s.e.", "first stage", "F", *(f"{name} " for name in shares.columns)]
    negative = [f"{name} ({count:,})" for name, count in (shares < 0).sum().items() if count]
    note = f"* Negative shares in {listing(negative)}: a larger effect there lowers the estimate."
    return [intro, Grid(header, rows), *([note] if negative else [])]


def _most_telling(shares: pd.DataFrame) -> list[int]:
    """The positions of all instruments, or of the most negative share and the largest ones."""
    if len(shares) <= MOST_ROWS:
        return list(range(len(shares)))
    shares = shares.reset_index(drop=True)
    lowest = shares.min(axis=1).nsmallest(1)
    ranked = [*lowest.index[lowest < 0], *shares.abs().max(axis=1).nlargest(ROWS_OF_MANY).index]
    return sorted(list(dict.fromkeys(ranked))[:ROWS_OF_MANY])


def _share(value: float, decimals: int) -> str:
    return "n/a " if math.isnan(value) else f"{value + 0.0:.{decimals}f}{'*' if value < 0 else ' '}"


def _f_stat(value: float) -> str:
    return plain(value, 3)


def _strength(fit: Fitted, show: Show) -> list[str]:
    joint, f_stats = fit._first_stage, fit.wald["first_stage_f"]
    lines = []
    if math.isinf(joint.effective_f):
        lines.append("Compliance is full: the instruments determine the treatment, so every F is infinite.")
    elif math.isnan(joint.effective_f):
        lines.append("There is no joint F: the clusters give the first stage no positive variance.")
    elif len(f_stats) > 1:
        robust = (
            "no robust F, as its covariance is singular"
            if math.isnan(joint.f_stat)
            else f"robust F {_f_stat(joint.f_stat)}"
        )
        lines.append(f"Joint first stage: effective F {_f_stat(joint.effective_f)}, {robust}.")
    weak = f_stats[(f_stats < WEAK_F) & ~fit._analysis.design.exclusive].sort_values().index
    if len(weak) and len(f_stats) > 1:
        sets = fit.anderson_rubin()
        described = [f"{name} {_confidence_set(sets[name].intervals, show)}" for name in weak[:MOST_SETS]]
        more = f"; and {len(weak) - MOST_SETS:,} more" if len(weak) > MOST_SETS else ""
        lines.append(f"Anderson-Rubin {_level(fit)} sets, valid for weak instruments: {'; '.join(described)}{more}.")
    return lines


def _skewed(estimates: Sequence[Estimate]) -> list[str]:
    text = (
        "The outcome is rare or skewed and the arms are unequal, so an interval is longer on one side. Judge by it, "
        "and not by the standard error."
    )
    return [text] * any(one._scores.slope for one in estimates)


def _robust_set(fit: Fitted, names: list[str], show: Show) -> list[str]:
    analysis = fit._analysis
    name = next((name for name in names if ESTIMATORS[name].has_robust_set), None)
    if name is None or not (analysis.design.count == 1 or is_in_doubt(analysis)):
        return []
    found = _confidence_set(with_set(analysis, name).confidence_set().intervals, show)
    proviso = "" if analysis.design.count == 1 or has_many_instruments(analysis) else " of equal Wald estimands"
    return [
        f"{_level(fit)} set for the effect that {LABELS[name]} aims at, valid for weak instruments{proviso}: {found}."
    ]


def _confidence_set(intervals: Sequence[tuple[float, float]], show: Show) -> str:
    return " or ".join(f"[{show(low)}, {show(high)}]" for low, high in intervals) or "empty"


def _level(fit: Fitted) -> str:
    return f"{fit.level * 100:g}%"


def _estimators(fit: Fitted, estimates: list[Estimate], show: Show) -> Grid:
    tests = {one.name: j_test(fit._analysis, one.name) for one in estimates if one.name in EFFICIENT}
    cells = {
        name: [f"{test.statistic:.2f}", "<0.001" if test.p_value < 0.001 else f"{test.p_value:.3f}"]
        for name, test in tests.items()
        if not math.isnan(test.statistic)
    }
    rows = []
    for one in estimates:
        interval = "n/a" if math.isnan(one.ci_low) else f"[{show(one.ci_low)}, {show(one.ci_high)}]"
        kind = f" ({FAMILY[one.name].kind})" if one.name in EFFICIENT else ""
        rows.append([label(one) + kind, show(one.estimate), show(one.std_error), interval])
        rows[-1] += cells.get(one.name, ["", ""] * bool(cells))
    return Grid(["", "estimate", "s.e.", f"{_level(fit)} interval", *["J", "p"] * bool(cells)], rows)


def _range(fit: Fitted, shown: list[Estimate], show: Show) -> list[str]:
    wald = fit.wald["estimate"]
    estimates = pd.Series({label(one): one.estimate for one in shown if one.name in FAMILY}, dtype=float).dropna()
    if len(wald) == 1 or estimates.empty:
        return []
    slack = 1e-9 * wald.abs().max()
    outside = estimates.index[(estimates < wald.min() - slack) | (estimates > wald.max() + slack)]
    span = f"the range of the Wald estimates, {show(wald.min())} to {show(wald.max())}"
    if len(outside):
        verdict = f"Outside {span}: {listing(outside)}. No average with nonnegative shares gives that."
    else:
        verdict = f"Every {'GMM ' * any(one.name not in FAMILY for one in shown)}estimate lies within {span}."
    remainder = show(fit.cue_remainder)
    is_visible = "CUE" in estimates and abs(fit.cue_remainder) > slack and remainder.strip("-0.")
    return [f"{verdict} CUE is its average plus a remainder of {remainder}." if is_visible else verdict]


def _j_test(fit: Fitted, names: list[str]) -> list[str]:
    count, tests = len(fit.wald), {LABELS[name]: j_test(fit._analysis, name) for name in names if name in EFFICIENT}
    if not tests:
        return []
    if count == 1:
        return ["With one instrument all four estimators are its Wald estimate, and there is no J test."]
    if not (tests := {name: test for name, test in tests.items() if not math.isnan(test.p_value)}):
        return ["There is no J test, because the efficient estimators failed; the warnings say why."]
    method = next(iter(tests.values())).method
    source = "; p from a bootstrap" * method.endswith("bootstrap")
    test = f"At {(1 - fit.level) * 100:g}%, the J test ({count - 1:,} degree{'s' * (count > 2)} of freedom{source})"
    claim = "the claim that all instruments estimate one effect"
    rejecting = [name for name, one in tests.items() if one.p_value < 1 - fit.level + 1e-12]
    if not rejecting:
        return [f"{test} does not reject {claim}. That does not show that they do, or that they are valid."]
    where = "" if len(rejecting) == len(tests) else f", though only under {listing(rejecting)}"
    is_thin = method == "chi2" and clusters_per_instrument(fit._analysis) < PLENTY_OF_CLUSTERS
    caution = " With so few clusters for each instrument it can reject too often; the leverage correction fixes that."
    return [
        f"{test} rejects {claim}{where}. If they are valid, effects differ across people, "
        f"and the shares decide whose effect you get.{caution * is_thin}"
    ]


def _target(target: Target, show: Show) -> str:
    meaning = MEANINGS.get(target.name, "uses your weights on the instruments")
    nearest = "" if target.reachable else ", as nearly as the instruments allow,"
    return f"RT (Representativeness Targeting) {meaning}{nearest} and gives {show(target.estimate)}."
