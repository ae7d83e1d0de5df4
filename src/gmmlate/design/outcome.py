"""An outcome on the rows of a design: that of the formula, or another column that is analysed in its place.

A *design* is all of a fit that does not depend on the outcome. Its ``sample`` is the rows in use, and its ``absorber``
is the regression on the fixed effects and controls.
"""

from dataclasses import dataclass, field

from gmmlate._numerics.arrays import Floats
from gmmlate.design.build import checked_residual
from gmmlate.design.design import Design
from gmmlate.errors import WarningText
from gmmlate.formula.numeric import LARGEST_MAGNITUDE, Quantity
from gmmlate.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Outcome:
    """A column in the role of the outcome.

    Attributes:
        name: The name under which it is reported.
        raw: The column y.
        values: ỹ, which is y net of the fixed effects and controls, and scaled by the root of the row weights.
        variable: How the user wrote it, if it was read from the data.
        notes: What there is to say about how it was read.
        dropped: The number of rows that were dropped, by cause, such as "missing age". It belongs here since outcomes
            that lose the same rows share a design, whatever the causes.
    """

    name: str
    raw: Floats
    values: Floats
    variable: Variable | None = None
    notes: tuple[WarningText, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)

    @staticmethod
    def read(design: Design, variable: Variable, dropped: dict[str, int] | None = None) -> "Outcome":
        """Return a variable of the design's sample as an outcome, and refuse it if the controls leave no variation.

        Its dropped rows are the sample's, unless ``dropped`` counts them.
        """
        sample = design.sample
        # The notes on reading this column stay with the outcome, since other outcomes share the sample.
        with sample.separate_notes() as notes:
            quantity = Quantity.from_sample(variable, sample)

        # This also refuses a column so large or so small that its products would leave floating point.
        values = checked_residual(
            design.absorber,
            quantity,
            role="outcome",
            largest=LARGEST_MAGNITUDE,
            formula=design.formula,
            notes=sample.notes,
        )
        return Outcome(
            name=str(variable),
            raw=quantity.values,
            values=values,
            variable=variable,
            notes=tuple(notes),
            dropped=sample.dropped if dropped is None else dropped,
        )

    @staticmethod
    def from_column(design: Design, raw: Floats, name: str = "y") -> "Outcome":
        """Return a computed column as an outcome. Its ỹ is zero if the controls absorb it."""
        return Outcome(name, raw, design.absorber.residualise(raw))
