"""What a default report shows of an estimate that stands beside the headline, and that nobody asked for by name.

It gives no interval that is known to fail on this fit, and says why in a note. What else would be a warning is a note.
"""

from collections.abc import Sequence
from dataclasses import replace

from gmmlate.errors import WarningText
from gmmlate.estimators.table import EFFICIENT, LABELS
from gmmlate.results import Estimate, without_interval

# By the code of the warning, in the order in which a note names them.
CAUSES = {
    "not_saturated": "its controls are too stiff",
    "many_instruments": "so many instruments for their strength pull it towards OLS",
    "weak_instrument": "the instruments are weak",
    "degenerate_variance": "its weights are drawn to an instrument that has no variance",
    "few_clusters": "its weights rest on too few clusters",
    "weighting_bias": "a skewed outcome biases its weights",
}
# These spoil the estimate itself, and J with it. The others spoil only the intervals of efficient GMM.
BIASES = ("not_saturated", "many_instruments")


def beside_headline(
    estimate: Estimate, warnings: Sequence[WarningText], of_headline: Sequence[WarningText]
) -> Estimate:
    """``warnings`` are all that bear on the estimate."""
    own = [warning for warning in warnings if warning not in of_headline]
    if estimate.name in EFFICIENT:
        codes = {warning.code for warning in warnings if not warning.is_note}
    else:
        codes = {warning.code for warning in own if warning.code in BIASES and estimate.name != "ols"}
    cause = next((code for code in CAUSES if code in codes), None)
    if cause is None or not estimate.std_error > 0:
        notes = [as_note(warning) for warning in own if warning.code not in BIASES]
        return replace(estimate, warnings=tuple(notes))
    subject = "efficient GMM" if estimate.name in EFFICIENT else LABELS.get(estimate.name, "RT")
    subject = "the model as written" if cause == "not_saturated" else subject
    text = f"No interval is shown for {subject}: {CAUSES[cause]}. Ask for an estimator by name to get its interval."
    return without_interval(estimate, WarningText(cause, text, is_note=True))


def as_note(warning: WarningText) -> WarningText:
    return WarningText(warning.code, warning, warning.concerns, is_note=True)


def has_biased_j(estimate: Estimate) -> bool:
    """Return whether a default report leaves out this estimate's J test too."""
    return any(warning.is_note and warning.code in BIASES for warning in estimate.warnings)
