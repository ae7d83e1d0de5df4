"""Which test an estimator's interval inverts, and the tests of the Wald estimates and their averages.

2SLS and UJIVE share one estimand, and so one test. With few instruments it is that of ``estimators/two_stage.py``. With
many it is UJIVE's score test, whose statistic is a quadratic form, and so is normal only then.
"""

from dataclasses import replace

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.design.design import Design
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.evidence import Evidence, Terms, of_terms
from gmmlate.inference.wald import InstrumentScores, Wald
from gmmlate.intervals import ANDERSON_RUBIN, EffectTest, Quadratic, skews_of
from gmmlate.scores import Scores, variance_from

# Below this F, the noise of many instruments is too large a part of their first stage to subtract without leverages.
NOISY_F = 10.0


def tested_by(design: Design, name: str) -> str | None:
    """Return the estimator whose test serves this one, if that is another."""
    if name == "2sls":
        is_noisy = design.withheld or (design.has_many_instruments and design.plain_f < NOISY_F)
        return "ujive" if is_noisy else None
    if name not in ESTIMATORS or name == "ols":
        return None
    if ESTIMATORS[name].aims_at_two_stage:
        return None if design.has_many_instruments else "2sls"
    return "2sls" if design.count == 1 else None


def of_each(wald: Wald, moments: Moments, pooled_slopes: Floats | None) -> EffectTest:
    """Return each instrument's Anderson–Rubin test, which is of its slope in a regression of y − βd.

    With ``pooled_slopes`` from ``skewness.py``, it allows for skew.
    """

    def products(own: InstrumentScores) -> list[Floats]:
        outcome, treatment, product = own.reduced_form(), own.first_stage, own.sums.products
        skews = np.zeros((2, len(wald.df[own.chosen])))
        if pooled_slopes is not None:
            skews[0], skews[1] = skews_of(outcome, own.total, wald.df[own.chosen])
        return [product(outcome, outcome), product(outcome, treatment), product(treatment, treatment), skews]

    of_outcome, of_both, of_treatment, skews = wald.for_each(products)
    variance = Quadratic.of_ratio(variance_from(of_outcome)[0], of_both.sum(axis=0), variance_from(of_treatment)[0])
    reduced_form = moments.at_origin / wald.variation
    test = EffectTest(ANDERSON_RUBIN, moments.origin, (variance,), wald.df, bias=-reduced_form, rate=wald.first_stage)
    if pooled_slopes is None:
        return test
    # The slopes hold around a Wald estimate, and this test is in the units of the reduced form.
    scale = wald.first_stage * (moments.at_origin == 0)
    return replace(test, skews=(scale**2 * pooled_slopes, *(scale * skews)))


def of_average(wald: Wald, weights: Floats, value: float, scores: Scores) -> Evidence:
    """Return the test of a weighted sum of the Wald estimates. Its ``scores`` include any drift of the weights."""

    def products(own: InstrumentScores) -> list[Floats]:
        of_sum = own.sums.for_each_instrument(scores.values)
        return [
            own.total(own.wald * of_sum),
            own.total(own.first_stage * of_sum),
            own.total(own.wald * own.first_stage),
        ]

    used = weights != 0
    with_estimates, with_stages, within = (values[used] for values in wald.for_each(products))
    first_stage = wald.first_stage[used]
    terms = Terms(
        shares=weights[used] * with_estimates / scores.variance()[0],
        with_sum=with_stages / first_stage,
        with_own=weights[used] * within / first_stage,
        weakness=np.nan_to_num(1 / wald.first_stage_f[used]),
    )
    on_stages = np.zeros(len(weights))
    on_stages[used] = terms.shares / first_stage
    denominator = Scores(wald.scores(on_stages, lambda own: own.first_stage), scores.layout, scores.df)
    evidence = of_terms(value, scores, denominator, terms)
    return replace(evidence, test=replace(evidence.test, name=ANDERSON_RUBIN)) if used.sum() == 1 else evidence
