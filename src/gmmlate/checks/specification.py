"""What was dropped from the specification, and what in it is not binary."""

from gmmlate.design.build import IDLE
from gmmlate.design.design import Design
from gmmlate.errors import WarningList, listing


def warnings_of(design: Design) -> WarningList:
    warnings = WarningList()
    if omitted := design.absorber.omitted:
        warnings.add(
            "dropped_control",
            f"Dropped control(s) {listing(omitted)}: constant, absorbed by the fixed effects, or collinear with "
            "earlier controls as far as their precision shows. If one is a power of a year or the like, centre it.",
        )
    if design.omitted:
        warnings.add("dropped_instrument", f"Dropped instrument(s) {listing(design.omitted)}: {IDLE}.")
    if not_binary := [design.formula.treatment] * (not design.has_binary_treatment) + design.not_binary:
        warnings.add(
            "not_binary",
            f"Not binary (0 or 1): {listing(dict.fromkeys(not_binary))}. The algebra holds, "
            "but the reading of each Wald estimate as an average of LATEs does not carry over.",
        )
    return warnings
