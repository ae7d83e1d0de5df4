"""An outcome on the rows of a design: the fit's own, a trait, or an indicator."""

from dataclasses import dataclass, field

from gmmlate._numerics.arrays import Floats
from gmmlate.design.build import residualised
from gmmlate.design.design import Design
from gmmlate.errors import WarningText
from gmmlate.formula.numeric import LARGEST, Quantity
from gmmlate.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Outcome:
    """``raw`` is y and ``values`` is ỹ. ``variable`` is how the user wrote it, if it is read from the data.

    ``dropped`` counts its lost rows by cause. Outcomes that lose the same rows share a design, whatever the causes.
    """

    name: str
    raw: Floats
    values: Floats
    variable: Variable | None = None
    notes: tuple[WarningText, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)

    @staticmethod
    def read(design: Design, variable: Variable, dropped: dict[str, int] | None = None) -> "Outcome":
        with design.sample.notes_apart() as notes:
            quantity = Quantity.of(variable, design.sample)
        values = residualised(design.absorber, quantity, "outcome", LARGEST, design.formula, design.sample.notes)
        dropped = design.sample.dropped if dropped is None else dropped
        return Outcome(str(variable), quantity.values, values, variable, tuple(notes), dropped)

    @staticmethod
    def of(design: Design, raw: Floats, name: str = "y") -> "Outcome":
        return Outcome(name, raw, design.absorber.residualise(raw))
