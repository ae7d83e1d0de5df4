"""Limited-information maximum likelihood. With H the projection on the instruments and ε = ỹ − βd̃,

    β minimises ρ = ε′Hε / ε′ε,    so that    d̃′Hε = ρ·d̃′ε

When effects differ, its limit need not be an average of LATEs, and can lie outside all of them (Kolesár, 2013).
"""

import numpy as np

from gmmlate.errors import WarningText
from gmmlate.estimators.base import Estimator, Linearised, Problem

CAVEAT = WarningText(
    "note",
    "LIML assumes one effect for everyone. When effects differ it need not average the LATEs, and can lie outside "
    "all of them. UJIVE does average them.",
)


class LimitedInformation(Estimator):
    name, label = "liml", "LIML"
    averages_compliers = False

    def estimate(self, problem: Problem, variance: str) -> Linearised:
        design, estimate = problem.design, _minimiser(problem)
        treatment, fitted, residual = design.treatment, design.fitted, problem.residual(estimate)
        explained = design.project(residual)
        ratio = residual @ explained / (residual @ residual)
        instrument = fitted - ratio * treatment
        slope = float(instrument @ treatment)
        if variance == "conventional":
            # The k-class sandwich, as in linearmodels, has d̂ in its filling.
            influence = fitted * residual * (instrument @ fitted / (fitted @ fitted))
        else:
            # In a row's weight, a′Hb has the derivative a·b − (a − Ha)(b − Hb).
            of_product = (1 - ratio) * treatment * residual - (treatment - fitted) * (residual - explained)
            of_ratio = ((1 - ratio) * residual**2 - (residual - explained) ** 2) / (residual @ residual)
            influence = of_product - (treatment @ residual) * of_ratio
        return Linearised(estimate, influence / slope, instrument / slope, warnings=(CAVEAT,) * (design.count > 1))


def _minimiser(problem: Problem) -> float:
    """The least ρ is the smaller eigenvalue of a 2 × 2 matrix."""
    design, outcome = problem.design, problem.outcome.values
    columns = np.array([outcome, design.treatment])
    units = np.linalg.norm(columns, axis=1)
    fitted = np.array([design.project(outcome), design.fitted]) / units[:, None]
    explained, total = fitted @ fitted.T, columns @ columns.T / np.outer(units, units)
    least = np.linalg.eigvals(np.linalg.solve(total, explained)).real.min() if design.count > 1 else 0.0
    on_outcome, on_treatment = (explained - least * total)[1] * units
    return float(on_outcome / on_treatment)
