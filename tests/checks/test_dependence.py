"""The exact check of positive regression dependence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from laboratory import (
    EXAMINER_FORMULA,
    MONOTONE,
    Lab,
    close,
    examiners,
    examples,
    labs,
    patterns,
    std_error_by_reweighting,
)

import gmmlate
from gmmlate import GmmlateError, GmmlateWarning


def shortfalls(lab):
    """The worst of all increasing events of the other instruments, found by listing them."""
    worst = []
    for index in range(lab.count):
        others = np.delete(lab.people["z"], index, axis=1) @ 2 ** np.arange(lab.count - 1)[::-1]
        worst.append(max(-lab.contrast(np.array(event)[others])[index] for event in MONOTONE[lab.count - 1]))
    return np.array(worst)


@examples(25)
@given(labs())
def test_the_check_finds_the_worst_increasing_event(lab):
    for table in (lab.population.dependence(), lab.fit().dependence()):
        close(table["shortfall"], shortfalls(lab))
        assert list(table["holds"]) == list(shortfalls(lab) < 1e-9)


def test_four_instruments_against_all_their_events():
    rng = np.random.default_rng(0)
    types = gmmlate.Population.monotone_types(4).to_numpy()[[20, 60, 100, 140]].tolist()
    for _ in range(3):
        lab = Lab(types, [1] * 4, [1, 2, 3, 4], list(rng.integers(1, 9, size=16)))
        close(lab.population.dependence()["shortfall"], shortfalls(lab))


def hidden_failure():
    """With z1 on, each of z2 and z3 is more likely, but both together are less likely."""
    both = [0, 0, 0, 1, 0, 0, 0, 1]
    return Lab([[0, 0, 0, 0, 1, 1, 1, 1], both], [1, 1], [1.0, 2.0], [60, 5, 5, 30, 40, 20, 20, 20])


def test_a_failure_that_covariances_miss_is_named():
    lab = hidden_failure()
    assert lab.covariance.min() > 0
    assert lab.population.inner_weights()["z1"].min() < 0
    fit = lab.fit()
    assert fit.dependence()["holds"].to_dict() == {"z1": False, "z2": True, "z3": True}
    with pytest.warns(
        GmmlateWarning, match="fails for z1, beyond sampling error, so RT's weights on compliance types may be"
    ):
        target = fit.rt("equal")
    assert target.warnings[0].code == "prd_fails"


def test_the_shortfall_has_the_standard_error_of_its_derivative():
    frame = hidden_failure().population.sample(3000).assign(office=np.arange(3000) % 6, cell=np.arange(3000) % 5, w=1.0)

    def check(data):
        options = {"cluster": "office", "weights": "w", "correction": "none"}
        return gmmlate.fit("y ~ [d ~ z1 + z2 + z3] | cell", data, **options).dependence().loc["z1"]

    close(check(frame)["std_error"], std_error_by_reweighting(lambda data: check(data)["shortfall"], frame), 1e-7)


def test_independent_instruments_fail_only_within_sampling_error():
    population = gmmlate.Population(patterns(5).T, [1] * 5, range(5), [1] * 32)
    fit = gmmlate.fit("y ~ [d ~ z1 + z2 + z3 + z4 + z5]", population.sample(5000))
    assert not fit.dependence()["holds"].any()
    assert fit.rt().warnings == ()


def test_nested_thresholds_pass_without_a_warning():
    fit = gmmlate.fit(EXAMINER_FORMULA, examiners())
    assert fit.dependence()["holds"].all()
    assert fit.rt("equal").warnings == ()


def test_beyond_its_limit_the_check_is_refused_and_rt_says_so():
    rng = np.random.default_rng(0)
    judge = np.arange(3060) % 102
    frame = pd.get_dummies(judge, prefix="z").iloc[:, 1:]
    formula = f"y ~ [d ~ {' + '.join(frame.columns)}]"
    fit = gmmlate.fit(
        formula, frame.assign(d=rng.random(3060) < judge / 102, y=rng.normal(size=3060)), correction="none"
    )
    with pytest.raises(GmmlateError, match="limit of 100 instruments"):
        fit.dependence()
    assert "was not checked" in fit.rt({"z_101": 1}).warnings[0]
