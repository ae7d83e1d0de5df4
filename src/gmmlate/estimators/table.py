"""The one list of the estimators, which the summary, the tables, the plots, the JSON and the command all read."""

from collections.abc import Sequence

from gmmlate.errors import require_choice
from gmmlate.estimators import cue, iterated, liml, ols, two_stage, two_step, ujive
from gmmlate.estimators.base import Estimator
from gmmlate.estimators.gmm import Efficient, Gmm

_LISTED: list[Estimator] = [
    ols.LeastSquares(),
    two_stage.TwoStage(),
    two_step.TwoStep(),
    two_step.FromTwoStage(),
    iterated.Iterated(),
    cue.ContinuouslyUpdated(),
    liml.LimitedInformation(),
    ujive.Jackknife(),
    ujive.ManyIvJackknife(),
]

ESTIMATORS: dict[str, Estimator] = {}
LABELS: dict[str, str] = {}
# Those that have Wald shares; those of them that have a J test; and the paper's four.
GMM = {one.name: one for one in _LISTED if isinstance(one, Gmm)}
EFFICIENT = [one.name for one in _LISTED if isinstance(one, Efficient)]
JACKKNIVES = [one.name for one in _LISTED if isinstance(one, ujive.Jackknife)]
FAMILY = {name: one for name, one in GMM.items() if one.is_papers}


def named(names: Sequence[str], also: Sequence[str] = ()) -> list[str]:
    """Return the estimators that a user gave, once each. A lone name needs no list around it."""
    listed = list(names) if isinstance(names, list | tuple) and names else [names]
    for name in listed:
        require_choice("An estimator", name, [*ESTIMATORS, *also])
    return list(dict.fromkeys(map(str, listed)))


def register(estimator: Estimator) -> None:
    ESTIMATORS[estimator.name], LABELS[estimator.name] = estimator, estimator.label


for _estimator in _LISTED:
    register(_estimator)
