"""Controls that a scikit-learn regressor removes by cross-fitting (Chernozhukov et al., 2018).

The learner predicts the outcome, the treatment and each instrument, and everything else then works on the residuals.
With one instrument, 2SLS is DoubleML's partially linear IV.

Each row is predicted from the other folds, which are made of whole clusters. Of two kinds of cluster, the coarser stays
whole. Each *repetition* draws the folds anew. The predictions are averaged over two to ten repetitions, so that the
seed hardly matters.

scikit-learn is optional, and so is imported only where it is used.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber, Residual
from gmmlate.design.controls.basis import Control
from gmmlate.design.controls.joint import as_effect, split_dummies
from gmmlate.errors import GmmlateError, require_choice
from gmmlate.formula.expansion import ExpandedTerm
from gmmlate.formula.values import splines
from gmmlate.formula.values.precision import DOUBLE
from gmmlate.tolerances import ABSORBED

# These learners can be asked for by name.
LEARNERS = ("boosting", "forest")

# The learner predicts each of this many folds from the others.
LEARNER_FOLDS = 5

# The repetitions stop once another seed would move a column's residual by at most this share of its spread.
LEARNER_NOISE = 0.1

# They stop after this many in any case.
MAX_REPETITIONS = 10

# The learner sees the dummies of a category with at most this many levels.
MAX_FEATURE_LEVELS = 30

# On fewer rows, OpenMP's threads mostly wait for each other, and on a busy machine they do so for minutes.
ROWS_FOR_THREADS = 100_000


def checked_learner(learner: Any, seed: int, *, is_weighted: bool) -> Any:
    """Return a seeded copy of a regressor, or the regressor with this name. Refuse one that cannot serve.

    Later changes to the user's own object cannot reach the copy. If the fit ``is_weighted``, the learner must take row
    weights.
    """
    try:
        from sklearn import base
    except ImportError:
        raise GmmlateError("learner= needs scikit-learn. Install it with: pip install scikit-learn") from None

    if isinstance(learner, str):
        learner = _named_learner(learner)
    if not _is_regressor(learner):
        raise GmmlateError(
            f"learner takes a scikit-learn regressor, such as HistGradientBoostingRegressor(), not {learner!r}. "
            "It predicts the binary columns too."
        )

    learner = base.clone(learner)
    if is_weighted and _weights_keyword(learner) is None:
        raise GmmlateError(f"{learner!r} takes no row weights. Use a learner whose fit() has sample_weight.")
    return _seeded(learner, seed)


def _named_learner(name: str) -> Any:
    """Return the regressor that one of the names in ``LEARNERS`` stands for."""
    from sklearn import ensemble

    require_choice("A learner's name", name, LEARNERS)
    if name == "forest":
        # Leaves of one row, the forest's default, would make its predictions of a binary column very noisy.
        return ensemble.RandomForestRegressor(min_samples_leaf=20, max_features=0.5)
    return ensemble.HistGradientBoostingRegressor(early_stopping=True)


def _is_regressor(learner: Any) -> bool:
    """Return whether this is an instance with scikit-learn's interface, and no classifier."""
    from sklearn import base

    if isinstance(learner, type):
        return False
    if not (hasattr(learner, "get_params") and hasattr(learner, "predict")):
        return False
    is_classifier = isinstance(learner, base.BaseEstimator) and base.is_classifier(learner)
    return not is_classifier


def _seeded(learner: Any, seed: int) -> Any:
    """Give this seed to whatever is random in a learner and has none, and return the learner."""
    unseeded = {}
    for name, value in learner.get_params().items():
        if name.endswith("random_state") and value is None:
            unseeded[name] = seed
        # A tuner's or a stack's shuffled folds have a seed too, which is not among the parameters.
        if hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed
    return learner.set_params(**unseeded)


def _weights_keyword(learner: Any) -> str | None:
    """Return the keyword under which a learner's ``fit`` takes row weights, or None if it takes none."""
    from sklearn.utils.validation import has_fit_parameter

    if has_fit_parameter(learner, "sample_weight"):
        return "sample_weight"

    # A pipeline hands a keyword to the step whose name it starts with.
    if hasattr(learner, "steps"):
        step_name, last_step = learner.steps[-1]
        keyword = _weights_keyword(last_step)
        return None if keyword is None else f"{step_name}__{keyword}"

    # A stack or a vote hands the same keyword to all its members.
    if hasattr(learner, "estimators"):
        are_weighted = all(_weights_keyword(member) == "sample_weight" for _, member in learner.estimators)
        return "sample_weight" if are_weighted else None

    # A tuner or another wrapper hands it on as it is.
    wrapped = getattr(learner, "estimator", None) or getattr(learner, "regressor", None)
    return None if wrapped is None else _weights_keyword(wrapped)


class _Standardised(NamedTuple):
    """A column in standard units, with the mean and the standard deviation that it had."""

    values: Floats
    mean: float
    spread: float


def _standardised(column: Floats, rows: Mask | slice = slice(None)) -> _Standardised:
    """Return the whole column in the standard units of these rows."""
    mean = float(column[rows].mean())
    spread = float(column[rows].std()) or 1.0
    # Rounding removes the traces of the column's own units from the last digits.
    values = np.round((column - mean) / spread, 9)
    return _Standardised(values, mean, spread)


class LearnedAbsorber(Absorber):
    """The removal of the controls in two parts: least squares for fixed effects and categories, and then a learner.

    The base class is least squares on those effects and categories, and on any slopes by level such as C(g):x. Its
    ``fitted`` projects on them, and its ``residualise_all`` takes them out. Both give columns that are scaled by the
    root of the row weights, whereas a *raw* column is as the data have it.

    Args:
        effects: The fixed effects.
        weights: The row weights, or None for equal ones.
        terms: The controls, term by term. A *quantity* is a term that is not a category's dummies. It has a
            ``column_of_row`` if it has a slope for each level of a category.
        learner: The regressor, as ``checked_learner`` returns it.
        units: The partition into the clusters that stay whole in the folds, or into single rows. Its ``spread`` gives
            each row its unit's value.
        seed: The seed of the folds.

    Attributes:
        features: What the learner sees, as row × feature: the quantities in standard units, and the dummies of small
            categories, with which those may interact.
    """

    def __init__(
        self,
        effects: list[Groups],
        weights: Floats | None,
        terms: Sequence[ExpandedTerm],
        learner: Any,
        units: Groups,
        seed: int,
    ) -> None:
        category_terms, quantity_terms = split_dummies(terms)
        categories = effects + [as_effect(term) for term in category_terms]
        slopes_by_level = [term for term in quantity_terms if term.column_of_row is not None]
        super().__init__(len(units.codes), categories, weights, Control.each_of(slopes_by_level))

        if not terms:
            raise GmmlateError("learner= removes the controls, and the formula has none. Add some, or leave it out.")
        if units.count < 2 * LEARNER_FOLDS:
            raise GmmlateError(f"A learner needs {2 * LEARNER_FOLDS} clusters or rows for its folds. Use spline(x).")

        self.learner = learner
        self._units = units
        self._seed = seed
        self._quantities = [_standardised(term.values.astype(float)).values for term in quantity_terms]

        features = self._quantities + _dummies_of_small(categories)
        if not features:
            # A regressor needs a feature, even if there is nothing to learn from.
            features = [np.zeros(self.n)]
        self.features = np.column_stack(features)

    @property
    def is_saturated(self) -> bool:
        """False, since the learner fits more than a mean to each cell."""
        return False

    def folds(self, repetition: int) -> Codes:
        """Return each row's fold in this repetition, which is counted from zero."""
        rng = np.random.default_rng([self._seed, repetition])
        fold_of_unit = rng.permutation(self._units.count) % LEARNER_FOLDS
        return self._units.spread(fold_of_unit)

    def residualise_all(self, columns: Sequence[tuple[Floats, float]]) -> list[Residual]:
        """Return the residuals of raw columns, each with its relative rounding error, from cross-fitted predictions."""
        errors = [(column - self.predicted(column), precision) for column, precision in columns]
        # Least squares makes the errors exactly orthogonal to the effects, and scales them by the root of the weights.
        return super().residualise_all(errors)

    def predicted(self, column: Floats, rows: Mask | None = None) -> Floats:
        """Return a raw column's prediction in every row. The learner sees only those of ``rows`` in the other folds.

        ``rows`` serves to predict the outcome under one value of an instrument. The learner's target is in standard
        units, so that its penalties do not depend on the column's own.
        """
        if rows is None:
            rows = np.ones(len(column), dtype=bool)
        column = column.astype(float)
        if np.ptp(column[rows]) == 0:
            return np.full(len(column), column[rows][0])

        absorbed = self._absorbed_part(column)
        target = _standardised(column - absorbed, rows)
        return absorbed + target.mean + target.spread * self._averaged_prediction(target.values, rows)

    def _absorbed_part(self, column: Floats) -> Floats:
        """Return the part of a raw column that belongs to the effects, the categories and their slopes.

        The learner does not see categories of many levels, so this part comes off first. It is fitted together with
        splines of the quantities. Otherwise the effects would take up some of what the quantities explain.
        """
        # Least squares then has nothing but the intercept.
        if self.level_count == 1 and not self.control_names:
            return np.zeros(len(column))

        mean = column.mean()
        column = column - mean
        if self._quantities:
            # By Frisch–Waugh–Lovell, the splines' residuals give their coefficients in that joint regression.
            spline_columns, pseudoinverse = self._splines
            coefficients = pseudoinverse @ self.times_root_weights(column)
            column = column - coefficients @ spline_columns

        (scaled_fit,) = self.fitted([self.times_root_weights(column)])
        return np.asarray(mean + scaled_fit / self.times_root_weights(np.ones(len(column))))

    @cached_property
    def _splines(self) -> tuple[Floats, Floats]:
        """The quantities' raw spline columns, and the pseudoinverse of their residuals. Both are column × row."""
        # Each quantity gets the columns of a natural cubic spline, which are numbered from one.
        numbers = range(1, splines.COLUMNS + 1)
        columns = np.array([splines.column(values, number) for values in self._quantities for number in numbers])
        with_precisions = [(column, DOUBLE) for column in columns]
        residuals = np.array([residual.values for residual in super().residualise_all(with_precisions)])
        return columns, np.linalg.pinv(residuals.T, rcond=ABSORBED)

    def _averaged_prediction(self, column: Floats, rows: Mask) -> Floats:
        """Return the mean of the cross-fitted predictions, over as many repetitions as the seed's noise calls for."""
        from threadpoolctl import threadpool_limits

        threads = 1 if len(column) < ROWS_FOR_THREADS else None
        predictions = []
        for repetition in progress(count(), "Cross-fitting"):
            with threadpool_limits(threads, "openmp"):
                predictions.append(self._cross_fitted(column, rows, self.folds(repetition)))
            mean = np.mean(predictions, axis=0)
            if len(predictions) == MAX_REPETITIONS:
                break
            if len(predictions) > 1:
                # This is the variance that the random folds leave in the mean of the repetitions.
                seed_variance = np.var(predictions, axis=0).mean() / (len(predictions) - 1)
                residual_variance = np.var((column - mean)[rows])
                if seed_variance <= LEARNER_NOISE**2 * residual_variance:
                    break
        return np.asarray(mean)

    def _cross_fitted(self, column: Floats, rows: Mask, folds: Codes) -> Floats:
        """Return each row's prediction by a learner that was trained on those of ``rows`` in the other folds."""
        from sklearn.base import clone

        predicted = np.empty(len(column))
        for fold in range(LEARNER_FOLDS):
            is_held_out = folds == fold
            is_training = rows & ~is_held_out
            keywords = {}
            if self.weights is not None:
                keywords[str(_weights_keyword(self.learner))] = self.weights[is_training]
            try:
                model = clone(self.learner).fit(self.features[is_training], column[is_training], **keywords)
                predicted[is_held_out] = np.ravel(model.predict(self.features[is_held_out]))
            except (ValueError, TypeError) as error:
                raise GmmlateError(f"The learner failed on {is_training.sum():,} rows: {error}") from error

        if not np.isfinite(predicted).all():
            raise GmmlateError("The learner predicts values that are not finite. Use another, or rescale the controls.")
        return predicted


def _dummies_of_small(categories: list[Groups]) -> list[Floats]:
    """Return a dummy for every level of the categories that are small enough for the learner to see."""
    dummies = []
    for category in categories:
        if 1 < category.count <= MAX_FEATURE_LEVELS:
            for level in range(category.count):
                dummies.append((category.codes == level).astype(float))
    return dummies
