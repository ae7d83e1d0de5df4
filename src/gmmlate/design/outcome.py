"""An outcome on the rows of a design: the fit's own, a trait, or an indicator."""

from dataclasses import dataclass

from gmmlate._numerics.arrays import Floats
from gmmlate.design.build import LARGEST, varying
from gmmlate.design.design import Design
from gmmlate.errors import WarningText
from gmmlate.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Outcome:
    """``raw`` is y and ``values`` is ỹ. ``variable`` is how the user wrote it, if it is read from the data."""

    name: str
    raw: Floats
    values: Floats
    variable: Variable | None = None
    notes: tuple[WarningText, ...] = ()

    @staticmethod
    def read(design: Design, variable: Variable) -> "Outcome":
        with design.sample.notes_apart() as notes:
            raw, values = varying(design.absorber, design.formula, design.sample, "outcome", variable, LARGEST)
        return Outcome(str(variable), raw, values, variable, tuple(notes))

    @staticmethod
    def of(design: Design, raw: Floats, name: str = "y") -> "Outcome":
        return Outcome(name, raw, design.absorber.residualise(raw))
