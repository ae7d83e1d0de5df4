"""The influence function of RT, with fixed weights and with weights that are estimated."""

import numpy as np
from hypothesis import given
from laboratory import close, examples, hump, labs, std_error_by_reweighting

import gmmlate


@examples(10)
@given(labs())
def test_fixed_weights_have_the_variance_of_the_wald_influence_functions(lab):
    # A Wald estimand's influence function is its own moment, at that estimand, over its first-stage covariance.
    own_moments = [lab.moment(wald)[:, index] for index, wald in enumerate(lab.wald)]
    influence = np.array(own_moments).T / lab.gamma
    covariance = influence.T * lab.people["mass"] @ influence
    equal_weights = np.full(lab.count, 1 / lab.count)

    fit = lab.fit()

    close(fit.n * fit.wald_covariance, covariance)
    close(fit.n * fit.rt("equal").std_error ** 2, equal_weights @ covariance @ equal_weights)


def test_an_estimated_weight_map_adds_its_drift():
    frame = hump().population.sample(2000).assign(office=np.arange(2000) % 4, w=1.0)

    def target_in(data):
        fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data, cluster="office", weights="w", correction="none")
        return fit.rt(lambda table: table["first_stage"] ** 3 * table["assigned"])

    target = target_in(frame)

    expected = std_error_by_reweighting(lambda data: target_in(data).estimate, frame)
    close(target.std_error, expected, 1e-5)
    assert abs(target.naive_std_error / target.std_error - 1) > 0.01
