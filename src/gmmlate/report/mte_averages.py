"""Which averages of a marginal treatment effect a report can show."""

from gmmlate.effects.mte import Mte
from gmmlate.results import Estimate


def available_averages(curve: Mte) -> dict[str, Estimate]:
    """Return those of "ate", "att" and "atu" that are not refused for too much extrapolation, by name."""
    return curve._averages
