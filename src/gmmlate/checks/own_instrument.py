"""The treatment, or a copy of it, among its own instruments: the share of it that one instrument explains is one."""

import numpy as np

from gmmlate._numerics.matrices import diagonal
from gmmlate.design.design import Design
from gmmlate.errors import WarningList, WarningText
from gmmlate.formula.terms import columns_in
from gmmlate.tolerances import COPY_OF_TREATMENT


def warnings_of(design: Design) -> WarningList:
    return WarningList([WarningText("own_instrument", text)] if (text := _finding(design)) else [])


def _finding(design: Design) -> str | None:
    """In a trial with full compliance, by(d, site) is as meant. Beside other instruments, d is a slip."""
    formula, treatment = design.formula, design.treatment
    if len(formula.instruments) == 1 or design.withheld:
        return None
    explained = design.instruments.totals(treatment) ** 2 / diagonal(design.gram)
    if formula.treatment in (term.columns[0] for term in formula.instruments if len(term.columns) == 1) or (
        len(design.names) > 1 and np.max(explained) > (1 - COPY_OF_TREATMENT) * (treatment @ treatment)
    ):
        return (
            f"The treatment '{formula.treatment}', or a copy of it, is among its own instruments. So 2SLS is OLS, and "
            "no estimate corrects for selection into treatment. Remove it from the instruments."
        )
    uses = [
        any(formula.treatment in (variable, *columns_in(variable)) for variable in term.columns)
        for term in formula.instruments
    ]
    if any(uses) and not all(uses):
        return (
            f"An instrument is built from the treatment '{formula.treatment}', so it is as endogenous as that is, and "
            "pulls the estimates towards OLS. Remove it from the instruments."
        )
    return None
