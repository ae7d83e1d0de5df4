"""Controls that a scikit-learn regressor removes by cross-fitting (Chernozhukov et al., 2018).

Each row is predicted from the other folds, which are made of whole clusters. The predictions are averaged over several
deals of the folds, so that the seed hardly matters.
"""

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.errors import GmmlateError, require_choice
from gmmlate.formula.expansion import Expanded
from gmmlate.statistical_thresholds import LEARNER_FOLDS, LEARNER_NOISE, MOST_LEARNER_DEALS

MAX_LEARNED_LEVELS = 200
LEARNERS = ("boosting", "forest")
# On fewer rows, OpenMP's threads mostly wait for each other, and on a busy machine they do so for minutes.
ROWS_FOR_THREADS = 100_000


def checked(learner: Any, seed: int, *, is_weighted: bool) -> Any:
    """A copy that later changes to the user's cannot reach. Whatever is random in it and has no seed gets the fit's."""
    try:
        from sklearn import base
    except ImportError:
        raise GmmlateError("learner= needs scikit-learn. Install it with: pip install scikit-learn") from None
    if isinstance(learner, str):
        learner = _named(learner)
    is_estimator = not isinstance(learner, type) and all(hasattr(learner, name) for name in ("get_params", "predict"))
    if not is_estimator or (isinstance(learner, base.BaseEstimator) and base.is_classifier(learner)):
        raise GmmlateError(
            f"learner takes a scikit-learn regressor, such as HistGradientBoostingRegressor(), not {learner!r}. "
            "It predicts the binary columns too."
        )
    learner = base.clone(learner)
    if is_weighted and _weights_argument(learner) is None:
        raise GmmlateError(f"{learner!r} takes no row weights. Use a learner whose fit() has sample_weight.")
    unseeded = [name for name, value in learner.get_params().items() if name.endswith("random_state") and value is None]
    return learner.set_params(**dict.fromkeys(unseeded, seed))


def _named(name: str) -> Any:
    from sklearn import ensemble

    require_choice("A learner's name", name, LEARNERS)
    # Leaves of one row, the forest's default, would make its predictions of a binary column very noisy.
    forest = ensemble.RandomForestRegressor(min_samples_leaf=20, max_features=0.5)
    return forest if name == "forest" else ensemble.HistGradientBoostingRegressor(early_stopping=True)


def _weights_argument(learner: Any) -> str | None:
    """A pipeline hands them to its last step."""
    from sklearn.utils.validation import has_fit_parameter

    name, last = learner.steps[-1] if hasattr(learner, "steps") else ("", learner)
    return f"{name}{'__' * bool(name)}sample_weight" if has_fit_parameter(last, "sample_weight") else None


class LearnedAbsorber(Absorber):
    """The learner sees the controls and the fixed effects' dummies. What it leaves of the effects is then absorbed."""

    def __init__(
        self,
        effects: list[Groups],
        weights: Floats | None,
        terms: Sequence[Expanded],
        learner: Any,
        units: Groups,
        seed: int,
    ) -> None:
        super().__init__(len(units.codes), effects, weights, [])
        if not terms:
            raise GmmlateError("learner= removes the controls, and the formula has none. Add some, or leave it out.")
        if self.starts[-1] > MAX_LEARNED_LEVELS:
            raise GmmlateError(
                f"The fixed effects have {self.starts[-1]:,} levels, and the limit for a learner is "
                f"{MAX_LEARNED_LEVELS}. Leave out the learner, and write spline(x) for each curved control."
            )
        if units.count < 2 * LEARNER_FOLDS:
            raise GmmlateError(f"A learner needs {2 * LEARNER_FOLDS} clusters or rows for its folds. Use spline(x).")
        dummies = [one.codes == level for one in self.effects if one.count > 1 for level in range(one.count)]
        self.features = np.column_stack([*(one for term in terms for one in term.columns()), *dummies]).astype(float)
        self.learner, self._units, self._seed = learner, units, seed

    @property
    def is_saturated(self) -> bool:
        return False

    def folds(self, deal: int) -> Codes:
        return self._units.spread(
            np.random.default_rng([self._seed, deal]).permutation(self._units.count) % LEARNER_FOLDS
        )

    def residualise_all(self, columns: Sequence[tuple[Floats, float]]) -> list[tuple[Floats, float]]:
        return super().residualise_all([(column - self.predicted(column), precision) for column, precision in columns])

    def predicted(self, column: Floats, rows: Mask | None = None) -> Floats:
        """For every row, from those of ``rows`` that are in other folds."""
        from threadpoolctl import threadpool_limits

        rows = np.ones(len(column), dtype=bool) if rows is None else rows
        column, predictions = column.astype(float), []
        if np.ptp(column[rows]) == 0:
            return np.full(len(column), column[rows][0])
        for deal in progress(count(), "Cross-fitting"):
            with threadpool_limits(1 if len(column) < ROWS_FOR_THREADS else None, "openmp"):
                predictions.append(self._cross_fitted(column, rows, self.folds(deal)))
            mean = np.mean(predictions, axis=0)
            from_seed = np.var(predictions, axis=0).mean() / max(deal, 1)
            if deal + 1 == MOST_LEARNER_DEALS or (
                deal and from_seed <= LEARNER_NOISE**2 * np.var((column - mean)[rows])
            ):
                break
        return np.asarray(mean)

    def _cross_fitted(self, column: Floats, rows: Mask, folds: Codes) -> Floats:
        from sklearn.base import clone

        predicted = np.empty(len(column))
        for fold in range(LEARNER_FOLDS):
            seen = rows & (folds != fold)
            weights = {} if self.weights is None else {str(_weights_argument(self.learner)): self.weights[seen]}
            try:
                fitted = clone(self.learner).fit(self.features[seen], column[seen], **weights)
                predicted[folds == fold] = np.ravel(fitted.predict(self.features[folds == fold]))
            except (ValueError, TypeError) as error:
                raise GmmlateError(f"The learner failed on {seen.sum():,} rows: {error}") from error
        if not np.isfinite(predicted).all():
            raise GmmlateError("The learner predicts values that are not finite. Use another, or rescale the controls.")
        return predicted
