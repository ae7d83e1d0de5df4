"""Ordinary least squares, which uses no instrument: the benchmark that selection into treatment biases.

With ỹ and d̃ the outcome and the treatment net of the controls and fixed effects,

    β = d̃′ỹ / d̃′d̃

In the code, ``design.treatment`` is d̃, ``outcome.values`` is ỹ, and ``problem.residual(β)`` is ỹ − βd̃.
"""

from gmmlate.estimators.base import Estimator, Linearised, Problem


class LeastSquares(Estimator):
    """The regression of the outcome on the treatment, the controls and the fixed effects."""

    name = "ols"
    label = "OLS"
    averages_compliers = False

    def estimate(self, problem: Problem, variance: str) -> Linearised:
        """Return OLS with its influence function, which is the same whichever kind ``variance`` asks for."""
        treatment = problem.design.treatment
        # This is each row's weight a in the estimate a′ỹ.
        direction = treatment / float(treatment @ treatment)
        estimate = float(direction @ problem.outcome.values)
        influence = direction * problem.residual(estimate)
        return Linearised(estimate, influence, direction)
