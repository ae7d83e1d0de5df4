"""Ordinary least squares, which uses no instrument: the benchmark that selection into treatment biases.

β = d̃′ỹ / d̃′d̃
"""

from gmmlate.estimators.base import Estimator, Linearised, Problem


class LeastSquares(Estimator):
    name, label = "ols", "OLS"
    averages_compliers = False

    def estimate(self, problem: Problem, variance: str) -> Linearised:
        treatment = problem.design.treatment
        direction = treatment / float(treatment @ treatment)
        estimate = float(direction @ problem.outcome.values)
        return Linearised(estimate, direction * problem.residual(estimate), direction)
