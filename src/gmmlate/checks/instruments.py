"""The warnings that a fit earns, in words that name the instrument and the consequence."""

from itertools import compress

import numpy as np

from gmmlate.checks.weighting_bias import direction_of_harm
from gmmlate.errors import WarningList, WarningText, listing
from gmmlate.estimators import search
from gmmlate.estimators.table import EFFICIENT, FAMILY, LABELS
from gmmlate.inference.analysis import FELL_BACK, Analysis
from gmmlate.thresholds import FEW_PER_INSTRUMENT, LONE_SHARE, MANY_INSTRUMENT_BIAS, UNDERSTATED, WEAK_F

KEEP_SITES = (
    "In a small site that can be chance, and dropping it would select on the first stage: rt('complier_share') needs "
    "no site's own."
)


def about_instruments(analysis: Analysis) -> WarningList:
    """What each instrument earns on its own."""
    warnings, design = WarningList(), analysis.design
    if design.withheld:
        return warnings
    if (exclusive := design.exclusive).any():
        terms = dict.fromkeys(term.term for term in compress(design.owners, exclusive))
        warnings.add(
            "exclusive_dummies",
            f"The dummies of {listing(terms)} exclude each other, so each compares one group with a mixture of the "
            "rest. Their Wald estimates, the shares on them and RT do not read as effects, though 2SLS and UJIVE can.",
        )
    # The first stage of one dummy against all the others says nothing about strength or monotonicity.
    if exclusive.all():
        return warnings
    wald, names, relevant = analysis.wald, analysis.names, analysis.moments.relevant
    kinds = [
        (
            ~relevant,
            "zero_first_stage",
            "Zero first stage for {}: there is no Wald estimate and the share is zero, yet the instrument can still "
            "move the GMM estimates, so the shares need not rebuild them. "
            + (KEEP_SITES if design.sites else "Drop it."),
        ),
        (
            relevant & (wald.first_stage_f < WEAK_F),
            "weak_instrument",
            f"Weak first stage (F below {WEAK_F:g}) for {{}}: the Wald estimate and its interval are unreliable, and "
            "so is any average that gives it weight. See fit.anderson_rubin(), and confidence_set() on RT.",
        ),
        (
            wald.first_stage < 0,
            "negative_first_stage",
            "Negative first stage for {}: monotonicity as coded fails, so the weights on compliance types can be "
            "negative even under positive shares. "
            + (KEEP_SITES if design.sites else "If the instrument discourages treatment, use 1 − z."),
        ),
        (
            np.isnan(wald.first_stage_f),
            "no_first_stage_f",
            "No first-stage F for {}: the clusters are too few to give it a variance, so the instrument may be weak.",
        ),
        (
            relevant & ~analysis.moments.degenerate & (analysis.lone_shares > LONE_SHARE),
            "lone_cluster",
            f"One {'cluster' if analysis.cluster else 'row'} is a whole arm of {{}}, so its noise leaves no residual. "
            + (
                "The standard errors take it to be as noisy as the others, which the data cannot check."
                if analysis.errors.corrected
                else "The standard errors leave that noise out, and are too small. Use the leverage correction."
            ),
        ),
        (wald.fell_back, "two_way_fallback", FELL_BACK),
    ]
    for rows, code, text in kinds:
        if (rows & ~exclusive).any():
            warnings.add(code, text.format(listing(names[rows & ~exclusive])))
    return warnings


def about_family(analysis: Analysis) -> WarningList:
    """What the paper's four estimators earn."""
    if analysis.design.withheld:
        return WarningList()
    failures: dict[str, list[str]] = {}
    for name in FAMILY:
        if cause := analysis.solution(name).failure:
            failures.setdefault(cause, []).append(LABELS[name])
    warnings = WarningList()
    for cause, who in failures.items():
        warnings.add("no_estimate", f"No estimate for {listing(who)}: {cause}. 2SLS and RT stand.")
    warnings += _about_degenerate(analysis)
    reached = analysis.solution("egmm").estimate
    if others := [f"{point:.4g}" for point in search.fixed_points(analysis.moments) if point != reached]:
        start = "" if np.isnan(reached) else f"From 2SLS it reached {reached:.4g}. "
        text = f"EGMM's update has other fixed points, at {listing(others)}. {start}See fit.fixed_points."
        warnings.add("other_fixed_points", text)
    return warnings


def about_correction(analysis: Analysis) -> WarningList:
    """What the paper's standard errors leave out, where the fit uses them."""
    warnings = WarningList()
    if analysis.errors.corrected:
        return warnings
    plain, corrected = (one.estimate_of("2sls").std_error for one in (analysis, analysis.with_leverage))
    if corrected > UNDERSTATED * plain:
        warnings.add(
            "high_leverage",
            f"Under correction='{analysis.correction}' the standard errors are too small, and tests reject too often: "
            f"the fit absorbs much of each {'cluster' if analysis.cluster else 'row'}'s own noise. Use "
            f"correction='leverage', under which the standard error of 2SLS is {corrected / plain - 1:.0%} larger.",
        )
    return warnings


def has_many_instruments(analysis: Analysis) -> bool:
    """Whether they are too many for their strength."""
    return analysis.many_instrument_bias > MANY_INSTRUMENT_BIAS


def about_estimators(analysis: Analysis) -> dict[WarningText, list[str]]:
    """The warnings that fall on some of the paper's four estimators, each with their names."""
    design, found = analysis.design, {}
    efficient = [name for name in EFFICIENT if design.count > 1 and not analysis.solution(name).failure]
    if has_many_instruments(analysis):
        instead = "rt('complier_share') or UJIVE" if design.sites else "UJIVE"
        text = (
            f"The {design.count:,} instruments are many for their strength (plain F {analysis.plain_f():.3g}), so "
            f"2SLS and efficient GMM lean towards OLS, by up to {analysis.many_instrument_bias:.2g} standard errors, "
            f"and J is unreliable. Use {instead}: fit.tidy(['ujive'])."
        )
        found[WarningText("many_instruments", text)] = ["2sls", *efficient]
    if not efficient:
        return found
    labels, per_instrument = listing(LABELS[name] for name in efficient), analysis.clusters_per_instrument
    if per_instrument < FEW_PER_INSTRUMENT:
        text = (
            f"There are only about {per_instrument:.2g} effective {'clusters' if analysis.cluster else 'rows'} for "
            f"each instrument, so the efficient weights are noisy. The intervals of {labels} are unreliable: "
            "too long, or with very few clusters far too short. Use 2SLS or RT."
        )
        found[WarningText("few_clusters", text)] = efficient
    if direction := direction_of_harm(analysis):
        text = (
            f"The efficient weights depend on the outcome's own noise, which is skewed. That can pull {labels} "
            f"{'up' if direction > 0 else 'down'} (Altonji and Segal, 1996), and can spoil their intervals and "
            "fit.confidence_set(). Use 2SLS or RT, whose weights do not use the outcome."
        )
        found[WarningText("weighting_bias", text)] = efficient
    return found


def _about_degenerate(analysis: Analysis) -> WarningList:
    degenerate, warnings = analysis.moments.degenerate, WarningList()
    if not degenerate.any():
        return warnings
    if len(degenerate) > 1 and degenerate.all():
        warnings.add(
            "degenerate_variance",
            f"Degenerate variance for {listing(analysis.names)}. That is every instrument, as when each site is one "
            "cluster, so no Wald estimate has a standard error. Cluster by the unit that was assigned within sites.",
        )
        return warnings
    solutions = {name: solution for name in FAMILY if not (solution := analysis.solution(name)).failure}
    shares = ", ".join(
        f"{LABELS[name]} {solution.shares[degenerate].sum():.1%}" for name, solution in solutions.items()
    )
    warnings.add(
        "degenerate_variance",
        f"Degenerate variance for {listing(analysis.names[degenerate])}: with too few clusters, or an outcome that "
        "barely varies, it is zero at the instrument's own Wald estimate. So there is no standard error, and "
        f"efficient weights are drawn to it (share: {shares}). Compare with a fit that leaves it out.",
    )
    about_j = " Its J test is taken at CUE." if analysis.errors.corrected else " Its J is too large: use CUE's."
    for name, solution in solutions.items():
        if (captors := analysis.captors(solution, is_average=FAMILY[name].is_average)).any():
            text = (
                f"{LABELS[name]} is captured by {listing(analysis.names[captors])}: it is that one Wald estimate, with "
                "no standard error, and says nothing about the other instruments."
            )
            has_j = name in EFFICIENT and analysis.design.count > 1
            warnings.add("captured", text + about_j if has_j else text)
    return warnings
