"""How a report shows an estimate's interval, and what it says of the test behind it."""

import math

from gmmlate.intervals import ANDERSON_RUBIN, FITTED_INSTRUMENT, JACKKNIFE_SCORE, SUM_OF_RATIOS, Pieces
from gmmlate.report import numbers
from gmmlate.results import Estimate
from gmmlate.scores import critical_value

# A table prints an interval if a reader who took it from the standard error would miss by this share of an arm.
NOTICEABLE = 0.25
SUPPOSES = {
    ANDERSON_RUBIN: "holds however weak the first stage is",
    FITTED_INSTRUMENT: "allows for weak instruments if their effects are alike, and for unequal effects otherwise",
    JACKKNIFE_SCORE: "allows for many weak instruments and for unequal effects",
    SUM_OF_RATIOS: "allows for a weak first stage in each",
}


def pieces_of(estimate: Estimate) -> Pieces:
    """Return the interval, or the two rays where the test rejects only a range between them."""
    if math.isnan(estimate.ci_low):
        return ()
    if math.isfinite(estimate.ci_high - estimate.ci_low):
        return ((estimate.ci_low, estimate.ci_high),)
    return estimate.confidence_set().intervals


def gap_in(pieces: Pieces) -> tuple[float, float]:
    """Return the ends of the range that lies between two rays, or NaN if there is none."""
    return (pieces[0][1], pieces[1][0]) if len(pieces) > 1 else (math.nan, math.nan)


def lines_of(pieces: Pieces, show: numbers.Show) -> list[str]:
    """Return a line of text for each piece."""
    first, *others = [numbers.interval(low, high, show) for low, high in pieces] or ["n/a"]
    return [first, *(f"or {text}" for text in others)]


def is_uneven(estimate: Estimate, level: float) -> bool:
    """Return whether the standard error would give a reader the wrong idea of the interval at the fit's level."""
    arm = float(critical_value(level, estimate.df)) * estimate.std_error
    arms = estimate.estimate - estimate.ci_low, estimate.ci_high - estimate.estimate
    return any(abs(own - arm) > NOTICEABLE * arm for own in arms)


def test_of(estimate: Estimate, *, is_robust: bool = False) -> str:
    """Return the name of the test behind its interval, or behind its robust set, with what that supposes."""
    test = (estimate._robust_evidence() if is_robust else estimate._evidence).test
    skew = ", with an allowance for skew" if test.is_skewed else ""
    supposes = f", which {SUPPOSES[test.name]}" if test.name in SUPPOSES else ""
    return f"the {test.name}{supposes}{skew}"
