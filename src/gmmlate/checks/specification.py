"""What was dropped from the specification, and what in it is not binary."""

import re

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.design.build import IDLE
from gmmlate.design.design import Design
from gmmlate.errors import WarningList, listing


@cached_on_argument
def warnings_of(design: Design) -> WarningList:
    warnings = WarningList()
    if omitted := design.absorber.omitted:
        warnings.add(
            "dropped_control",
            f"Dropped control(s) {listing(omitted)}: constant, absorbed by the fixed effects, or collinear with "
            "earlier controls as far as their precision shows. If one is a power of a year or the like, centre it.",
            # A power may have been lost to rounding, and then the fit is not the one that was written.
            is_note=not any(re.search(r"\*\*|\^", name) for name in omitted),
        )
    if design.omitted:
        warnings.add("dropped_instrument", f"Dropped instrument(s) {listing(design.omitted)}: {IDLE}.")
    if not design.has_binary_treatment:
        warnings.add(
            "not_binary",
            f"Not binary (0 or 1): the treatment {design.formula.treatment}. Each estimate averages the effects of one "
            "more unit of it.",
        )
    if design.not_binary:
        warnings.add(
            "not_binary",
            f"Not binary (0 or 1): {listing(design.not_binary)}. A Wald estimate then averages the LATEs between its "
            "instrument's values, if take-up moves one way along them.",
        )
    return warnings
