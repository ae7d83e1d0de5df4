"""An outcome on the rows of a design: that of the formula, a trait, or an indicator."""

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
        dropped: The number of its lost rows, by cause. It belongs here since outcomes that lose the same rows share a
            design, whatever the causes.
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

        Its lost rows are the sample's, unless ``dropped`` counts them.
        """
        sample = design.sample
        with sample.separate_notes() as notes:
            quantity = Quantity.from_sample(variable, sample)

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
