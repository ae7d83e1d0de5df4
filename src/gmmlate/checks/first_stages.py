"""Each instrument's own first stage: is it there, strong and positive?

The statistic is the robust F of the treatment on that instrument alone, against Stock and Yogo's (2005) critical value.
"""

import numpy as np

from gmmlate.checks import arms, leave_one_out
from gmmlate.checks.strength import what_to_report
from gmmlate.errors import WarningList, listing
from gmmlate.formula.terms import Thresholds
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.statistical_thresholds import WEAK_F

# Above this F, the usual interval holds whatever the true strength (Lee, McCrary, Moreira and Porter, 2022).
SURELY_STRONG_F = 104.7

TEXTBOOK_ADVICE = "So is the textbook's interval. Use the default correction, or see fit.anderson_rubin()."
KEEP_SITES = (
    "In a small site that can be chance, and dropping it would select on the first stage: the complier share needs "
    "no site's own."
)


@shared_by_outcomes
def warnings_of(analysis: Analysis) -> WarningList:
    design = analysis.design
    warnings, exclusive = arms.warnings_of(design), design.exclusive
    # The first stage of one dummy against all the others says nothing about strength or monotonicity.
    if exclusive.all():
        return warnings
    wald, names, relevant = analysis.wald, analysis.names, analysis.moments.relevant
    reversal = "If the instrument discourages treatment, use 1 − z."
    if arms.ordering(design):
        reversal = "Arms that exclude each other cause that, and ordering them as steps is the cure."
    elif any(isinstance(term, Thresholds) for term in design.formula.instruments):
        reversal = "Put the steps in the order of rising take-up, by a list or by thresholds(I(-x)) for a quantity."
    if leave_one_out.warnings_of(design):
        reversal = "Cutting a leave-one-out rate can cause that, and recoding it does not help."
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
            f"Weak first stage (F below {WEAK_F:g}) for {{}}: "
            + (
                "the Wald estimate and its standard error are unreliable, and so is RT if it gives it weight. "
                if len(names) > 1
                else "the estimate and its standard error are unreliable. "
            )
            + (what_to_report(analysis) if analysis.errors.corrected else TEXTBOOK_ADVICE),
        ),
        (
            wald.first_stage < 0,
            "negative_first_stage",
            "Negative first stage for {}: monotonicity as coded fails, so the weights on compliance types can be "
            "negative even under positive shares. " + (KEEP_SITES if design.sites else reversal),
        ),
        (
            np.isnan(wald.first_stage_f),
            "no_estimate",
            "No first-stage F for {}: the clusters are too few to give it a variance, so the instrument may be weak.",
        ),
    ]
    # Where every instrument lowers take-up, that is only how they are coded, and changes no estimate.
    if (wald.first_stage < 0).all() and not leave_one_out.warnings_of(design):
        text = f"Negative first stage for {listing(names)}: a higher value means less treatment, as may be meant."
        warnings.add(kinds.pop(2)[1], text, is_note=True)
    for rows, code, text in kinds:
        if (rows & ~exclusive).any():
            found = names[rows & ~exclusive]
            # Among instruments that are mostly weak, a passing F picks out the samples in which the interval misses.
            if code == "weak_instrument" and 2 * len(found) > len(names) and not analysis.errors.corrected:
                is_lucky = ~rows & relevant & ~exclusive & (wald.first_stage_f < SURELY_STRONG_F)
                rows = rows | is_lucky
                text += " Most are weak, so one whose F is under 100 or so may pass by chance." * bool(is_lucky.any())
            warnings.add(code, text.format(listing(found)), names[rows & ~exclusive] if len(names) > 1 else ())
    return warnings
