"""Limited-information maximum likelihood. With H the projection on the instruments and ε = ỹ − βd̃,

    β minimises ρ = ε′Hε / ε′ε,    so that    d̃′Hε = ρ·d̃′ε

When effects differ, its limit need not be an average of LATEs, and can lie outside all of them (Kolesár, 2013).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import WarningText
from gmmlate.estimators.gmm import Estimator, Problem, Solution, without_shares

CAVEAT = WarningText(
    "liml_estimand",
    "LIML assumes one effect for everyone. When effects differ it need not average the LATEs, and can lie outside "
    "all of them. UJIVE does average them.",
)


class LimitedInformation(Estimator):
    name, label = "liml", "LIML"
    averages_compliers = False

    def solve(self, problem: Problem) -> Solution:
        design = problem.design
        columns = np.array([design.outcome, design.treatment])
        units = np.linalg.norm(columns, axis=1)
        fitted = np.array([problem.project(design.outcome), problem.fitted]) / units[:, None]
        explained, total = fitted @ fitted.T, columns @ columns.T / np.outer(units, units)
        least = np.linalg.eigvals(np.linalg.solve(total, explained)).real.min() if design.count > 1 else 0.0
        on_outcome, on_treatment = (explained - least * total)[1] * units
        return without_shares(problem, on_outcome / on_treatment, (CAVEAT,) if design.count > 1 else ())

    def direction(self, problem: Problem, solution: Solution) -> Floats:
        treatment, residual = problem.design.treatment, problem.design.residual(solution.estimate)
        instrument = problem.fitted - residual @ problem.project(residual) / (residual @ residual) * treatment
        return np.asarray(instrument / (instrument @ treatment))

    def conventional(self, problem: Problem, solution: Solution) -> Floats:
        """The k-class sandwich, as in linearmodels: d̂ in its filling."""
        direction, fitted = self.direction(problem, solution), problem.fitted
        return np.asarray(
            fitted * problem.design.residual(solution.estimate) * float(direction @ fitted / (fitted @ fitted))
        )

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        treatment, residual = problem.design.treatment, problem.design.residual(solution.estimate)
        fitted, explained = problem.fitted, problem.project(residual)
        ratio = residual @ explained / (residual @ residual)
        # In a row's weight, a′Hb has the derivative a·b − (a − Ha)(b − Hb).
        of_product = (1 - ratio) * treatment * residual - (treatment - fitted) * (residual - explained)
        of_ratio = ((1 - ratio) * residual**2 - (residual - explained) ** 2) / (residual @ residual)
        return np.asarray((of_product - (treatment @ residual) * of_ratio) / ((fitted - ratio * treatment) @ treatment))
