"""Fixed effects that leave many rows alone in their cell, where they add nothing (Correia, 2015)."""

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.design.build import SLOPES
from gmmlate.design.design import Design
from gmmlate.errors import WarningList, listing
from gmmlate.formula.values.columns import is_number

# The share of rows alone in their cell that earns a warning; and the share if a fixed effect looks like a quantity.
MOSTLY_ALONE = 0.5
# The share of rows alone in their cell that earns a warning; and the share if a fixed effect looks like a quantity.
ALONE_BY_A_QUANTITY = 0.1


@cached_on_argument
def warnings_of(design: Design) -> WarningList:
    warnings, sample = WarningList(), design.sample
    if not design.formula.effects or (share := design.absorber.singletons.mean()) <= ALONE_BY_A_QUANTITY:
        return warnings
    variables = dict.fromkeys(name for term in design.formula.effects for name in term.columns)
    amounts = [name for name in variables if is_number(sample.column(name)) and (sample.column(name) % 1).any()]
    if amounts or share > MOSTLY_ALONE:
        cause = f" {listing(amounts)} holds fractions, as a quantity does." if amounts else ""
        warnings.add(
            "singletons",
            f"{share:.0%} of the rows are alone in a cell of the fixed effects, and add nothing. The estimates rest on "
            f"the other {sample.n - design.absorber.singletons.sum():,}.{cause} {SLOPES}",
        )
    return warnings
