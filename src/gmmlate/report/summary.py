"""What the summary of a fit says: the headline, each instrument, each estimator's average, the J test and RT."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from gmmlate.checks import every_fit
from gmmlate.checks.strength import first_stage, is_in_doubt
from gmmlate.errors import WarningText, listing
from gmmlate.estimators.table import EFFICIENT, ESTIMATORS, GMM, LABELS
from gmmlate.fitted import FittedModel
from gmmlate.headline.beside import as_note, has_biased_j
from gmmlate.inference import regression
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.report import numbers
from gmmlate.report.intervals import is_uneven, lines_of, pieces_of, test_of
from gmmlate.report.numbers import Show
from gmmlate.report.page import Grid, Summary, table_sections
from gmmlate.report.samples import strength, used_by
from gmmlate.report.text import label
from gmmlate.results import Estimate, Target
from gmmlate.statistical_thresholds import PLENTY_OF_CLUSTERS, WEAK_F
from gmmlate.targets.complier_means import untreated_mean
from gmmlate.targets.dispatch import TargetSpec
from gmmlate.targets.pooled import POOLED

MOST_ROWS = 12
ROWS_OF_MANY = 6
MOST_SETS = 3
CORRECTIONS = {"leverage": "leverage-corrected", "cr1": "scaled by G/(G-1)", "none": "uncorrected"}
VARIANCES = {
    "robust": "robust to {also}unequal effects",
    "fixed_residuals": "robust to {also}unequal effects, with the fixed effects taken as known",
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


def summarise(
    fit: FittedModel,
    estimators: Sequence[str] | None,
    spec: TargetSpec | None,
    further: Sequence[WarningText] = (),
    further_tables: Mapping[str, pd.DataFrame] | None = None,
) -> Summary:
    """``further`` are warnings from outside the fit, such as its file's. The ``further_tables`` follow the summary."""
    model = fit.model_to_report(estimators, leads_with_target=spec is not None)
    as_written = None if model is fit else fit
    return _summary(model, estimators, spec, further, further_tables or {}, as_written=as_written)


def _summary(
    fit: FittedModel,
    estimators: Sequence[str] | None,
    spec: TargetSpec | None,
    further: Sequence[WarningText],
    further_tables: Mapping[str, pd.DataFrame],
    *,
    as_written: FittedModel | None,
) -> Summary:
    """Where ``fit`` is the flexible model, ``as_written`` is the user's own."""
    known, analysis = fit.estimates, fit.analysis
    estimates = known.shown(estimators, [] if spec is None else [spec], with_checks=True)[0]
    lacking = list[WarningText]()
    lead = known.lead(estimates) if spec is None else next(one for one in estimates[::-1] if isinstance(one, Target))
    has_several = known.has_wald_estimates and analysis.design.count > 1
    if has_several and not any(isinstance(one, Target) for one in estimates):
        usual, lacking = (known.plain(POOLED), []) if known.headline_estimator == POOLED else known.default_target()
        estimates += filter(None, [usual])
    values = pd.DataFrame(
        [(abs(one.estimate), one.std_error) for one in estimates if one is lead or one.name in LABELS]
    )
    show = numbers.like(values[1].median() if values[1].notna().any() else math.nan, values[0].max())
    names = [one.name for one in estimates if one.name in LABELS]
    targets = [one for one in estimates if isinstance(one, Target)]

    sections: list[Sequence[str | Grid]] = [[(as_written or fit).formula, _sample(fit)]]
    sections.append([*_headline(fit, lead, show), *(_remedy(as_written, fit, lead, show) if as_written else [])])
    if has_several:
        averages = [target for target in targets if target.weights.notna().all()]
        sections.append([*_instruments(fit, names, averages[-1] if averages else None, show), *_strength(fit, show)])
    else:
        sections.append(_first_stage(fit, lead, show))
    sections.append([_estimators(fit, estimates, show), *_test(fit, lead, show)])
    findings = [*(_range(fit, estimates, show) if has_several else []), *_j_test(fit, estimates)]
    sections.append([*findings, *(_target(one, show) for one in targets if one is not lead)])
    sections += table_sections(further_tables)

    own = every_fit.of_instruments(analysis, analysis.design.names if known.has_wald_estimates else ())
    for one in estimates:
        own += known.warnings_of([one]) if isinstance(one, Target) else one.warnings
    asides = dict.fromkeys(set(own) - set(known.warnings_of([lead])), f" (not for {label(lead)})")
    if estimators is None and analysis.errors.corrected:
        # Nobody asked for what these concern, and every interval that is shown holds in spite of them.
        own = [as_note(warning) if warning in asides else warning for warning in own]
    return Summary(sections, [*own, *further, *lacking, *_no_steps(fit)], asides)


def _remedy(as_written: FittedModel, flexible: FittedModel, lead: Estimate, show: Show) -> list[str]:
    stiff = as_written.estimates.plain(lead.name)
    return [
        "The instruments' means are not linear in the controls as written, so the model here is",
        f"  {flexible.formula}",
        f"The model as written gives {show(stiff.estimate)} (s.e. {show(stiff.std_error)}), which need not be a LATE.",
    ]


def _headline(fit: FittedModel, lead: Estimate, show: Show) -> list[str]:
    source, own = fit.estimates.source_of(lead)
    analysis, design = source.analysis, source.analysis.design
    effect = f"The effect of {'' if design.has_binary_treatment else 'one more unit of '}{design.formula.treatment}"
    effect += f" on {analysis.outcome.name}"
    if math.isnan(lead.estimate):
        return [f"{effect} has no estimate by {label(lead)}; the warnings say why."]
    test = "p < 0.001" if lead.p_value < 0.001 else f"p = {lead.p_value:.3f}"
    errors = f"s.e. {show(lead.std_error)}, {test}" if lead.std_error > 0 else "no standard error"
    if is_uneven(lead, fit.level):
        errors = f"{_level(fit)} interval {' '.join(lines_of(pieces_of(lead), show))}, {test}"
    lines = [f"{effect} is {show(lead.estimate)} ({errors}), by {label(lead)}. {_why(fit, lead)}".rstrip()]
    used = used_by(source, own)
    show = numbers.like_mean(lead.std_error, used.outcome_sd)
    means = f"The outcome's mean is {show(used.outcome_mean)}."
    if design.has_binary_treatment and (isinstance(lead, Target) or ESTIMATORS[own.name].averages_compliers):
        untreated = untreated_mean(analysis, own)
        means += f" The compliers' is {show(untreated)} untreated and {show(untreated + lead.estimate)} treated."
    return [*lines, means]


def _why(fit: FittedModel, lead: Estimate) -> str:
    if isinstance(lead, Target):
        return f"RT (Representativeness Targeting) {_meaning(lead)}."
    if lead.name == "ujive" == fit.estimates.headline_estimator:
        return "It aims at the same average as 2SLS, without the bias towards OLS that many instruments can give."
    if fit.analysis.design.count == 1 and lead.name in GMM:
        return "With one instrument, every GMM estimator and every target gives this Wald estimate."
    return ""


def _first_stage(fit: FittedModel, lead: Estimate, show: Show) -> list[str]:
    """Where there are no Wald estimates to compare."""
    analysis, (kind, f_stat) = fit.analysis, strength(fit.analysis, lead)
    if analysis.design.count > 1:
        return [f"{analysis.design.count:,} instruments; {kind} first-stage F {_f_stat(f_stat)}."]
    wald, outcome = analysis.wald, regression.reduced_form(analysis).iloc[0]
    show_stage = numbers.like(wald.first_stage_se[0], abs(wald.first_stage[0]))
    show_outcome = numbers.like(outcome["std_error"], abs(outcome["estimate"]))
    stage = f"{show_stage(wald.first_stage[0])} (s.e. {show_stage(wald.first_stage_se[0])}, F {_f_stat(f_stat)})"
    return [
        f"First stage of {analysis.design.names[0]}: {'compliance is full' if math.isinf(f_stat) else stage}. "
        f"Reduced form: {show_outcome(outcome['estimate'])} (s.e. {show_outcome(outcome['std_error'])})."
    ]


def _no_steps(fit: FittedModel) -> list[WarningText]:
    """Where nothing shown rests on the dummies' Wald estimates, their warning only says why those are absent."""
    found = (one for one in every_fit.of_design(fit.analysis) if one.code == "exclusive_dummies")
    return [*map(as_note, found)]


def _sample(fit: FittedModel) -> str:
    verb = "counted" if fit.weights_type == "fweights" else "weighted"
    weighted = f", {verb} by {fit.row_weights}" if fit.row_weights else ""
    singletons = f" ({fit.singletons:,} alone in a cell, adding nothing)" if fit.singletons else ""
    return f"{fit.n:,} rows{weighted}{singletons}. {standard_errors(fit)}"


def standard_errors(fit: FittedModel, *, with_counts: bool = True) -> str:
    clusters = " and ".join(name + f" ({count:,})" * with_counts for name, count in fit.clusters.items())
    errors = [
        f"clustered by {clusters}" if clusters else "",
        VARIANCES[fit.variance].format(also=""),
        CORRECTIONS[fit.correction],
    ]
    return f"Standard errors: {', '.join(filter(None, errors))}."


def _instruments(fit: FittedModel, names: list[str], target: Target | None, show: Show) -> list[str | Grid]:
    wald = fit.analysis.wald_table()
    shares = fit.analysis.shares([name for name in names if name in GMM] or ["2sls"]).rename(columns=LABELS)
    shares = shares if target is None else shares.assign(RT=target.weights)
    intro = (
        "Each instrument estimates the effect on the people it moves (Wald). Each estimator averages the Wald "
        "estimates, with the shares on the right."
    )
    shown = _most_telling(shares)
    if len(shown) < len(wald):
        low, middle, high = map(show, wald["estimate"].quantile([0, 0.5, 1]))
        intro += (
            f" The {len(wald):,} Wald estimates run from {low} to {high}, with median {middle}. "
            f"Shown are the {len(shown)} with the most extreme shares."
        )
    show_stage = numbers.like(wald["first_stage"].abs().median() / 10, wald["first_stage"].abs().max())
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
    return numbers.significant(value, 3)


def _strength(fit: FittedModel, show: Show) -> list[str]:
    joint, f_stats = first_stage(fit.analysis), fit.analysis.wald_table()["first_stage_f"]
    lines = []
    if math.isinf(joint.effective_f):
        lines.append("Compliance is full: the instruments determine the treatment, so every F is infinite.")
    elif math.isnan(joint.effective_f):
        lines.append("There is no joint F: the clusters give the first stage no positive variance.")
    else:
        robust = (
            "no robust F, as its covariance is singular"
            if math.isnan(joint.f_stat)
            else f"robust F {_f_stat(joint.f_stat)}"
        )
        lines.append(f"Joint first stage: effective F {_f_stat(joint.effective_f)}, {robust}.")
    weak = f_stats[f_stats < WEAK_F].sort_values().index
    if len(weak):
        sets = fit.anderson_rubin()
        described = [f"{name} {' '.join(lines_of(sets[name].intervals, show))}" for name in weak[:MOST_SETS]]
        more = f"; and {len(weak) - MOST_SETS:,} more" if len(weak) > MOST_SETS else ""
        lines.append(f"Anderson-Rubin {_level(fit)} sets, valid for weak instruments: {'; '.join(described)}{more}.")
    return lines


def _test(fit: FittedModel, lead: Estimate, show: Show) -> list[str]:
    """Name the test behind the lead's interval. Beside the textbook's, give the robust set where that is needed."""
    analysis = fit.analysis
    if not lead.std_error > 0:
        return []
    if analysis.errors.corrected:
        lines = [f"The interval and p-value of {label(lead)} are from {test_of(lead)}."]
        lines += ["Judge by them, and not by the standard error."] if is_uneven(lead, fit.level) else []
        return [" ".join(lines).replace("–", "-")]
    is_weak = any(one.code == "weak_instrument" for one in fit.estimates.warnings_of([lead]))
    has_set = isinstance(lead, Target) or ESTIMATORS[lead.name].aims_at_two_stage
    if not has_set or not (is_weak or analysis.design.count == 1 or is_in_doubt(analysis)):
        return []
    pieces = " ".join(lines_of(lead.confidence_set().intervals, show))
    test = test_of(lead, is_robust=True).replace("–", "-")
    return [f"The {_level(fit)} set for {label(lead)} is {pieces}, from {test}."]


def _level(fit: FittedModel) -> str:
    return f"{fit.level * 100:g}%"


def _estimators(fit: FittedModel, estimates: list[Estimate], show: Show) -> Grid:
    tests = {one.name: fit.estimates.j_test(one) for one in estimates if one.name in EFFICIENT}
    cells = {
        name: [numbers.fixed(test.statistic, 2), numbers.p_value(test.p_value)]
        for name, test in tests.items()
        if not math.isnan(test.statistic)
    }
    rows = []
    for one in estimates:
        interval = " ".join(lines_of(pieces_of(one), show))
        kind = f" ({GMM[one.name].kind})" if one.name in EFFICIENT else ""
        rows.append([label(one) + kind, show(one.estimate), show(one.std_error), interval])
        rows[-1] += cells.get(one.name, ["", ""] * bool(cells))
    return Grid(["", "estimate", "s.e.", f"{_level(fit)} interval", *["J", "p"] * bool(cells)], rows)


def _range(fit: FittedModel, shown: list[Estimate], show: Show) -> list[str]:
    wald = pd.Series(fit.analysis.wald.estimate)
    estimates = pd.Series({label(one): one.estimate for one in shown if one.name in GMM}, dtype=float).dropna()
    if estimates.empty:
        return []
    slack = 1e-9 * wald.abs().max()
    outside = estimates.index[(estimates < wald.min() - slack) | (estimates > wald.max() + slack)]
    span = f"the range of the Wald estimates, {show(wald.min())} to {show(wald.max())}"
    if len(outside):
        verdict = f"Outside {span}: {listing(outside)}. No average with nonnegative shares gives that."
    else:
        are_averages = all(one.name in GMM or (isinstance(one, Target) and one.weights.notna().all()) for one in shown)
        verdict = f"Every {'' if are_averages else 'GMM '}estimate lies within {span}."
    remainder = show(fit.cue_remainder) if "CUE" in estimates else ""
    is_visible = remainder.strip("-0.") and abs(fit.cue_remainder) > slack
    return [f"{verdict} CUE is its average plus a remainder of {remainder}." if is_visible else verdict]


def _j_test(fit: FittedModel, estimates: list[Estimate]) -> list[str]:
    count = fit.analysis.design.count
    efficient = [one for one in estimates if one.name in EFFICIENT]
    tests = {LABELS[one.name]: fit.estimates.j_test(one) for one in efficient}
    if not tests or count == 1 or fit.withheld:
        return []
    if any(map(has_biased_j, efficient)):
        return ["J has no p-value here, since what biases efficient GMM would make it reject too often."]
    if not (tests := {name: test for name, test in tests.items() if not math.isnan(test.p_value)}):
        return ["There is no J test, because the efficient estimators failed; the remarks below say why."]
    method = next(iter(tests.values())).method
    source = "; p from a bootstrap" * method.endswith("bootstrap")
    test = f"At {(1 - fit.level) * 100:g}%, the J test ({count - 1:,} degree{'s' * (count > 2)} of freedom{source})"
    claim = "the claim that all instruments estimate one effect"
    rejecting = [name for name, one in tests.items() if one.p_value < 1 - fit.level + 1e-12]
    if not rejecting:
        return [f"{test} does not reject {claim}. That does not show that they do, or that they are valid."]
    where = "" if len(rejecting) == len(tests) else f", though only under {listing(rejecting)}"
    is_thin = method == "chi2" and clusters_per_instrument(fit.analysis) < PLENTY_OF_CLUSTERS
    caution = " With so few clusters for each instrument it can reject too often; the leverage correction fixes that."
    return [
        f"{test} rejects {claim}{where}. If they are valid, effects differ across people, "
        f"and the shares decide whose effect you get.{caution * is_thin}"
    ]


def _meaning(target: Target) -> str:
    meaning = MEANINGS.get(target.name, "uses your weights on the instruments")
    return meaning if target.reachable else f"{meaning}, as nearly as the instruments allow"


def _target(target: Target, show: Show) -> str:
    meaning = _meaning(target) + "," * (not target.reachable)
    return f"RT (Representativeness Targeting) {meaning} and gives {show(target.estimate)}."
