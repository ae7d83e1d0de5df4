"""What a summary says of the estimators and targets: their table, and what that table shows.

Each GMM estimator averages the instruments' Wald estimates. So the summary says whether it lies within their range, and
whether the J test finds that they differ. A *target* averages them with weights that the user chooses, by
Representativeness Targeting (RT).

The text comes in *sections*, each a list of paragraphs and of tables, which are ``Grid`` objects of finished cells. The
argument ``show`` writes an effect with the summary's decimals.
"""

import math
from collections.abc import Sequence

import pandas as pd

from gmmlate.errors import listing
from gmmlate.estimators.table import EFFICIENT, GMM, LABELS
from gmmlate.fitted import FittedModel
from gmmlate.headline.beside import has_biased_j
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.report import numbers
from gmmlate.report.intervals import interval_pieces, pieces_as_text
from gmmlate.report.numbers import Format
from gmmlate.report.page import Grid, Section
from gmmlate.report.summary_lead import describe_target
from gmmlate.report.text import label
from gmmlate.results import Estimate, JTest, Target
from gmmlate.statistical_thresholds import PLENTY_OF_CLUSTERS

# A difference below this share of the largest Wald estimate is rounding error.
RELATIVE_ROUNDING = 1e-9

# A bootstrap's p-value can equal the test's size, and then rejects. This keeps rounding from deciding such a tie.
TIE_TOLERANCE = 1e-12


def estimators_grid(fit: FittedModel, estimates: Sequence[Estimate], show: Format) -> Grid:
    """Return a row for each estimate, with its standard error and interval, and its J test if it is efficient GMM."""
    j_cells = _j_cells(fit, estimates)
    header = ["", "estimate", "s.e.", f"{numbers.percent(fit.level)} interval"]
    if j_cells:
        header += ["J", "p"]

    rows = []
    for estimate in estimates:
        title = label(estimate)
        if estimate.name in EFFICIENT:
            # The kind is a word or two, such as "iterated".
            title += f" ({GMM[estimate.name].kind})"
        # Under weak instruments an interval can come in two pieces.
        interval = pieces_as_text(interval_pieces(estimate), show)
        row = [title, show(estimate.estimate), show(estimate.std_error), interval]
        if j_cells:
            row += j_cells.get(estimate.name, ["", ""])
        rows.append(row)
    return Grid(header, rows)


def _j_cells(fit: FittedModel, estimates: Sequence[Estimate]) -> dict[str, list[str]]:
    """Return the J statistic and its p-value as text, by the name of each efficient estimate that has a statistic."""
    cells = {}
    for estimate in estimates:
        if estimate.name not in EFFICIENT:
            continue
        test = fit.estimates.j_test(estimate)
        if not math.isnan(test.statistic):
            cells[estimate.name] = [numbers.fixed(test.statistic, 2), numbers.p_value(test.p_value)]
    return cells


def findings_section(
    fit: FittedModel, estimates: Sequence[Estimate], lead: Estimate, show: Format, *, with_wald_range: bool
) -> Section:
    """Return the paragraphs on the range of the Wald estimates, on the J test, and on each target.

    The ``lead`` is the estimate that the summary opened with. As a target it gets no paragraph, since it had one there.
    """
    paragraphs = []
    if with_wald_range:
        paragraphs += _wald_range_paragraphs(fit, estimates, show)
    paragraphs += _j_test_paragraphs(fit, estimates)
    for estimate in estimates:
        if isinstance(estimate, Target) and estimate is not lead:
            paragraphs.append(_target_paragraph(estimate, show))
    return paragraphs


def _wald_range_paragraphs(fit: FittedModel, estimates: Sequence[Estimate], show: Format) -> list[str]:
    """Return the paragraph that says which GMM estimates lie outside the range of the Wald estimates, if any is shown.

    Only a negative weight, or *share*, can take an average outside that range. Continuously updated GMM (CUE) is not
    exactly an average, and the paragraph gives the remainder by which it differs from one, unless that rounds to zero.
    """
    by_label = {label(estimate): estimate.estimate for estimate in estimates if estimate.name in GMM}
    gmm_estimates = pd.Series(by_label, dtype=float).dropna()
    if gmm_estimates.empty:
        return []

    wald = pd.Series(fit.analysis.wald.estimate)
    tolerance = RELATIVE_ROUNDING * wald.abs().max()
    is_outside = (gmm_estimates < wald.min() - tolerance) | (gmm_estimates > wald.max() + tolerance)
    wald_range = f"the range of the Wald estimates, {show(wald.min())} to {show(wald.max())}"
    if is_outside.any():
        outside = listing(gmm_estimates.index[is_outside])
        paragraph = f"Outside {wald_range}: {outside}. No average with nonnegative shares gives that."
    elif all(_averages_wald_estimates(estimate) for estimate in estimates):
        paragraph = f"Every estimate lies within {wald_range}."
    else:
        # The table also has an estimate such as OLS, which is no such average and was not compared with the range.
        paragraph = f"Every GMM estimate lies within {wald_range}."

    if "CUE" in gmm_estimates.index:
        remainder = show(fit.cue_remainder)
        rounds_to_zero = remainder.strip("-0.") == ""
        if not rounds_to_zero and abs(fit.cue_remainder) > tolerance:
            paragraph += f" CUE is its average plus a remainder of {remainder}."
    return [paragraph]


def _averages_wald_estimates(estimate: Estimate) -> bool:
    """Return whether this is a GMM estimator, or a target that has a share on each Wald estimate."""
    if estimate.name in GMM:
        return True
    return isinstance(estimate, Target) and bool(estimate.weights.notna().all())


def _j_test_paragraphs(fit: FittedModel, estimates: Sequence[Estimate]) -> list[str]:
    """Return the J test's verdict or the reason for none, if efficient GMM is shown and there is anything to test."""
    efficient = [estimate for estimate in estimates if estimate.name in EFFICIENT]
    # With hundreds of dummies as instruments, efficient GMM and its J are ``withheld``, that is, not computed.
    if not efficient or fit.analysis.design.instrument_count == 1 or fit.withheld:
        return []
    # Many instruments bias efficient GMM and its J, and so do controls in which the instruments' means are not linear.
    if any(has_biased_j(estimate) for estimate in efficient):
        return ["J has no p-value here, since what biases efficient GMM would make it reject too often."]

    tests = {}
    for estimate in efficient:
        test = fit.estimates.j_test(estimate)
        if not math.isnan(test.p_value):
            tests[LABELS[estimate.name]] = test
    if not tests:
        return ["There is no J test, because the efficient estimators failed; the remarks below say why."]
    return [_j_verdict(fit, tests)]


def _j_verdict(fit: FittedModel, tests: dict[str, JTest]) -> str:
    """Return whether J rejects at one less the fit's level, and what follows. ``tests`` are by estimator's label."""
    size = 1 - fit.level
    # The method names the null distribution, such as "chi2" or "wild_bootstrap". All tests of one fit have the same.
    method = next(iter(tests.values())).method
    df = fit.analysis.design.instrument_count - 1
    details = f"{df:,} degrees of freedom" if df > 1 else f"{df:,} degree of freedom"
    if method.endswith("bootstrap"):
        details += "; p from a bootstrap"
    subject = f"At {numbers.percent(size)}, the J test ({details})"
    claim = "the claim that all instruments estimate one effect"

    rejecting = [name for name, test in tests.items() if test.p_value < size + TIE_TOLERANCE]
    if not rejecting:
        return f"{subject} does not reject {claim}. That does not show that they do, or that they are valid."

    verdict = f"{subject} rejects {claim}"
    if len(rejecting) < len(tests):
        verdict += f", though only under {listing(rejecting)}"
    verdict += ". If they are valid, effects differ across people, and the shares decide whose effect you get."
    if method == "chi2" and clusters_per_instrument(fit.analysis) < PLENTY_OF_CLUSTERS:
        verdict += (
            " With so few clusters for each instrument it can reject too often; the leverage correction fixes that."
        )
    return verdict


def _target_paragraph(target: Target, show: Format) -> str:
    """Return the sentence that says whom a target counts, and what RT gives there."""
    meaning = describe_target(target)
    if not target.reachable:
        # No weights give this target exactly, so its meaning ends in a clause that needs a closing comma: "as nearly
        # as the instruments allow".
        meaning += ","
    return f"{meaning} and gives {show(target.estimate)}."
