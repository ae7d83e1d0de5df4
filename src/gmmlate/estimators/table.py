"""The one list of the estimators, which the summary, the tables, the plots, the JSON and the command all read."""

from collections.abc import Sequence

from gmmlate.errors import require_choice
from gmmlate.estimators import cue, iterated, liml, ols, two_stage, two_step, ujive
from gmmlate.estimators.base import Estimator
from gmmlate.estimators.gmm import Efficient, Gmm

# These are the estimators that ship with the library.
_BUILT_IN: list[Estimator] = [
    ols.LeastSquares(),
    two_stage.TwoStage(),
    two_step.TwoStep(),
    two_step.TwoStepFromTwoStage(),
    iterated.Iterated(),
    cue.ContinuouslyUpdated(),
    liml.LimitedInformation(),
    ujive.Jackknife(),
    ujive.ManyIvJackknife(),
]

# Every estimator is found here by the name that users type. ``register`` can add more.
ESTIMATORS: dict[str, Estimator] = {estimator.name: estimator for estimator in _BUILT_IN}

# This maps each name to the label that users read.
LABELS: dict[str, str] = {estimator.name: estimator.label for estimator in _BUILT_IN}

# These are the GMM estimators, which have weights on the instruments' Wald estimates.
GMM = {estimator.name: estimator for estimator in _BUILT_IN if isinstance(estimator, Gmm)}

# These are Chow and Kasahara's four: 2SLS, and two-step, iterated and continuously updated GMM.
FAMILY = {name: estimator for name, estimator in GMM.items() if estimator.is_in_paper}

# These estimators weight by the inverse of the moments' variance, and so have a J test.
EFFICIENT = [estimator.name for estimator in _BUILT_IN if isinstance(estimator, Efficient)]

# These are the forms of the unbiased jackknife IV estimator, UJIVE.
JACKKNIVES = [estimator.name for estimator in _BUILT_IN if isinstance(estimator, ujive.Jackknife)]


def checked_estimator_names(names: Sequence[str], also: Sequence[str] = ()) -> list[str]:
    """Return the names of the estimators that a user gave, once each and in the user's order.

    Args:
        names: A list or a tuple of names. A lone name needs no list around it.
        also: Further names that the caller accepts.

    Raises:
        GmmlateError: If a name is not that of an estimator, or if the list is empty.
    """
    is_list_of_names = isinstance(names, list | tuple) and len(names) > 0
    requested = list(names) if is_list_of_names else [names]
    choices = [*ESTIMATORS, *also]
    for name in requested:
        require_choice("An estimator", name, choices)
    return list(dict.fromkeys(str(name) for name in requested))


def register(estimator: Estimator) -> None:
    """Make an estimator available under its name, wherever a user can name one."""
    ESTIMATORS[estimator.name] = estimator
    LABELS[estimator.name] = estimator.label
