"""Controls that a scikit-learn regressor removes by cross-fitting (Chernozhukov et al., 2018).

Each row is predicted from the other folds, which are made of whole clusters. The predictions are averaged over several
deals of the folds, so that the seed hardly matters.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import Control
from gmmlate.errors import GmmlateError, require_choice
from gmmlate.formula.expansion import Expanded
from gmmlate.formula.values import splines
from gmmlate.formula.values.precision import DOUBLE
from gmmlate.tolerances import ABSORBED

# A learner predicts each of this many folds from the others. It deals them again until another seed would move a
# column's residual by this share of its spread, or until it has dealt this many times.
LEARNER_FOLDS = 5
# A learner predicts each of this many folds from the others. It deals them again until another seed would move a
# column's residual by this share of its spread, or until it has dealt this many times.
LEARNER_NOISE = 0.1
# A learner predicts each of this many folds from the others. It deals them again until another seed would move a
# column's residual by this share of its spread, or until it has dealt this many times.
MOST_LEARNER_DEALS = 10

# The learner sees the dummies of a category with at most this many levels.
MOST_DUMMIES = 30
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
    parameters = learner.get_params()
    for splitter in parameters.values():
        # A tuner's or a stack's shuffled folds have a seed too, which is not among the parameters.
        if hasattr(splitter, "split") and getattr(splitter, "random_state", 0) is None:
            splitter.random_state = seed
    unseeded = [name for name, value in parameters.items() if name.endswith("random_state") and value is None]
    return learner.set_params(**dict.fromkeys(unseeded, seed))


def _named(name: str) -> Any:
    from sklearn import ensemble

    require_choice("A learner's name", name, LEARNERS)
    # Leaves of one row, the forest's default, would make its predictions of a binary column very noisy.
    forest = ensemble.RandomForestRegressor(min_samples_leaf=20, max_features=0.5)
    return forest if name == "forest" else ensemble.HistGradientBoostingRegressor(early_stopping=True)


def _weights_argument(learner: Any) -> str | None:
    """Return the keyword under which its ``fit`` takes row weights. Pipelines and tuners hand them on."""
    from sklearn.utils.validation import has_fit_parameter

    if has_fit_parameter(learner, "sample_weight"):
        return "sample_weight"
    if hasattr(learner, "steps"):
        name, last = learner.steps[-1]
        inner = _weights_argument(last)
        return inner and f"{name}__{inner}"
    if hasattr(learner, "estimators"):
        are_weighted = all(_weights_argument(member) == "sample_weight" for _, member in learner.estimators)
        return "sample_weight" if are_weighted else None
    wrapped = getattr(learner, "estimator", None) or getattr(learner, "regressor", None)
    return None if wrapped is None else _weights_argument(wrapped)


def _standardised(column: Floats, rows: Mask | slice = slice(None)) -> tuple[Floats, float, float]:
    """Return the column in standard units, with its mean and spread. Rounding removes the traces of its own units."""
    mean, spread = float(column[rows].mean()), float(column[rows].std()) or 1.0
    return np.round((column - mean) / spread, 9), mean, spread


class LearnedAbsorber(Absorber):
    """Fixed effects and categories are absorbed, and the learner gets what they leave.

    It sees the quantities in standard units, and the dummies of small categories, with which those may interact.
    """

    def __init__(
        self,
        effects: list[Groups],
        weights: Floats | None,
        terms: Sequence[Expanded],
        learner: Any,
        units: Groups,
        seed: int,
    ) -> None:
        by_level = [term for term in terms if term.places is not None]
        categories = [Groups.of(np.where(term.values, term.places, -1)) for term in by_level if term.is_binary]  # type: ignore[arg-type]
        slopes = Control.each_of([term for term in by_level if not term.is_binary])
        super().__init__(len(units.codes), [*effects, *categories], weights, slopes)
        if not terms:
            raise GmmlateError("learner= removes the controls, and the formula has none. Add some, or leave it out.")
        if units.count < 2 * LEARNER_FOLDS:
            raise GmmlateError(f"A learner needs {2 * LEARNER_FOLDS} clusters or rows for its folds. Use spline(x).")
        quantities = [term.values for term in terms if term.places is None or not term.is_binary]
        self._quantities = [_standardised(values.astype(float))[0] for values in quantities]
        small = [effect for effect in (*effects, *categories) if 1 < effect.count <= MOST_DUMMIES]
        dummies = [1.0 * (effect.codes == level) for effect in small for level in range(effect.count)]
        self.features = np.column_stack([*self._quantities, *dummies] or [np.zeros(len(units.codes))])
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
        rows = np.ones(len(column), dtype=bool) if rows is None else rows
        column = column.astype(float)
        if np.ptp(column[rows]) == 0:
            return np.full(len(column), column[rows][0])
        absorbed = self._part_of_effects(column)
        target, mean, spread = _standardised(column - absorbed, rows)
        return absorbed + mean + spread * self._learned(target, rows)

    def _part_of_effects(self, column: Floats) -> Floats:
        """Return the effects' part of a column. Splines stand in for the learner, so that its part stays out."""
        if self.starts[-1] == 1 and not self.control_names:
            return np.zeros(len(column))
        column = column - (mean := column.mean())
        if self._quantities:
            raw, solver = self._splines
            column = column - solver @ self.rooted(column) @ raw
        return np.asarray(mean + self.fitted([self.rooted(column)])[0] / self.rooted(np.ones(len(column))))

    @cached_property
    def _splines(self) -> tuple[Floats, Floats]:
        """Column × row: the quantities' splines, and what turns a column into its coefficients on them."""
        numbers = range(1, splines.COLUMNS + 1)
        raw = np.array([splines.column(values, number) for values in self._quantities for number in numbers])
        net = np.array([residual for residual, _ in super().residualise_all([(row, DOUBLE) for row in raw])])
        return raw, np.linalg.pinv(net.T, rcond=ABSORBED)

    def _learned(self, column: Floats, rows: Mask) -> Floats:
        from threadpoolctl import threadpool_limits

        predictions = []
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
