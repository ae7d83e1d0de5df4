"""What a default report shows of an estimate that stands beside the headline, and that nobody asked for by name.

The *headline* is the estimate that a report leads with. For the others, a default report gives no interval that is
known to fail on this fit, such as efficient GMM's under a skewed outcome. It shows the estimate, and a note with the
cause's code says why the interval is missing. A *note* is printed and never raised, and every other warning about such
an estimate becomes one too. A user who names the estimator gets the interval with its warnings. The rule is our own.

A ``WarningText`` is a string with a ``code`` for its kind, the names of the estimates that it ``concerns``, and a flag
``is_note``.
"""

from collections.abc import Sequence
from dataclasses import replace

from gmmlate.errors import WarningText
from gmmlate.estimators.table import EFFICIENT, LABELS
from gmmlate.results import Estimate, without_interval

# These say why an interval fails, by the code of the warning. A note gives the first that applies. Controls are too
# stiff if the instruments' means are not linear in them.
FAILURE_CAUSES = {
    "not_saturated": "its controls are too stiff",
    "many_instruments": "so many instruments for their strength pull it towards OLS",
    "weak_instrument": "the instruments are weak",
    "degenerate_variance": "its weights are drawn to an instrument that has no variance",
    "few_clusters": "its weights rest on too few clusters",
    "weighting_bias": "a skewed outcome biases its weights",
}

# These causes bias the estimate itself, and J with it. The others spoil only the intervals of efficient GMM.
BIAS_CODES = ("not_saturated", "many_instruments")


def beside_headline(
    estimate: Estimate, warnings: Sequence[WarningText], headline_warnings: Sequence[WarningText]
) -> Estimate:
    """Return an estimate as a default report shows it: with notes for warnings, and without an interval that fails.

    Args:
        estimate: An estimate other than the headline.
        warnings: All that bear on this estimate.
        headline_warnings: Those that bear on the headline. The report has them already, so they are not repeated.
    """
    further_warnings = [warning for warning in warnings if warning not in headline_warnings]
    if estimate.name in EFFICIENT:
        # Every cause spoils efficient GMM's interval, so those that the headline shares count too.
        codes = {warning.code for warning in warnings if not warning.is_note}
    elif estimate.name == "ols":
        # OLS is shown for comparison, and does not claim to estimate the compliers' effect.
        codes = set()
    else:
        # Any other estimate loses its interval only to a bias that the headline avoids.
        codes = {warning.code for warning in further_warnings if warning.code in BIAS_CODES}

    failures = [code for code in FAILURE_CAUSES if code in codes]
    if failures and estimate.std_error > 0:
        # The limits become NaN, and the note becomes the estimate's only warning.
        return without_interval(estimate, _missing_interval_note(estimate.name, failures[0]))

    # A note with the code of a bias means that the interval was withheld, which ``has_biased_j`` relies on. So no such
    # note is made here.
    notes = [as_note(warning) for warning in further_warnings if warning.code not in BIAS_CODES]
    return replace(estimate, warnings=tuple(notes))


def _missing_interval_note(name: str, code: str) -> WarningText:
    """Return the note that takes the place of an estimator's interval, for the cause with this code."""
    if code == "not_saturated":
        # The headline then comes from a model that adds the terms which the user's controls lack.
        subject = "the model as written"
    elif name in EFFICIENT:
        subject = "efficient GMM"
    else:
        # Any name that is no estimator's belongs to RT (Representativeness Targeting), an average of Wald estimates.
        subject = LABELS.get(name, "RT")
    cause = FAILURE_CAUSES[code]
    text = f"No interval is shown for {subject}: {cause}. Ask for an estimator by name to get its interval."
    return WarningText(code, text, is_note=True)


def as_note(warning: WarningText) -> WarningText:
    """Return a warning's text and code as a note, which is printed and never raised."""
    return WarningText(warning.code, warning, warning.concerns, is_note=True)


def has_biased_j(estimate: Estimate) -> bool:
    """Return whether an estimate lost its interval to a bias, which would also make its J test reject too often."""
    return any(warning.is_note and warning.code in BIAS_CODES for warning in estimate.warnings)
