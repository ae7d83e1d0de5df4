"""The one list of the estimators, which the summary, the tables, the plots, the JSON and the command all read."""

from gmmlate.estimators import cue, iterated, liml, ols, two_stage, two_step, ujive
from gmmlate.estimators.base import Estimator
from gmmlate.estimators.gmm import Efficient, Gmm

_LISTED: list[Estimator] = [
    ols.LeastSquares(),
    two_stage.TwoStage(),
    two_step.TwoStep(),
    iterated.Iterated(),
    cue.ContinuouslyUpdated(),
    liml.LimitedInformation(),
    ujive.Jackknife(),
]

ESTIMATORS: dict[str, Estimator] = {}
LABELS: dict[str, str] = {}
# The paper's family, which has Wald shares and is shown by default; and those of it that have a J test.
FAMILY = {one.name: one for one in _LISTED if isinstance(one, Gmm)}
EFFICIENT = [one.name for one in _LISTED if isinstance(one, Efficient)]


def register(estimator: Estimator) -> None:
    ESTIMATORS[estimator.name], LABELS[estimator.name] = estimator, estimator.label


for _estimator in _LISTED:
    register(_estimator)
