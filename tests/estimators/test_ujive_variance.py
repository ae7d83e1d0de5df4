"""UJIVE's default standard error, against dense matrices.

With N the residual maker of the controls and M that of the controls and instruments, G = N·(N − diag(N_gg·M_gg⁻¹)·M).
The estimate's error is ε′Gd / d′Gd, and holds the quadratic form ε′Gν in the errors of the two stages. Each pair of
clusters adds one term to that form, and the term stands in the scores of both. So the default variance is the sum of
the squared scores, scaled for leverage, less the variance of the form; but at least half of that sum.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import gmmlate

FORMULA = "y ~ x + [d ~ C(judge)] | court"
SEEDS = 16
OPTIONS = {
    "rows": {},
    "weighted rows": {"weights": "w"},
    "clusters": {"cluster": "day"},
    "weighted clusters": {"cluster": "day", "weights": "w"},
}
each_design = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


def cases(judges, strength, *, is_level=False, n=360):
    """Effects differ, and a day's cases share shocks. With ``is_level``, each judge's errors sum to zero."""
    rng = np.random.default_rng(0)
    judge, day = rng.permutation(n) % judges, rng.integers(70, size=n)
    x, w = rng.standard_t(5, n), rng.uniform(0.5, 2, n)
    first, second = rng.normal(size=(2, n)) + 0.5 * rng.normal(size=(2, 70))[:, day]
    if is_level:
        first, second = (one - (np.bincount(judge, one) / np.bincount(judge))[judge] for one in (first, second))
    d = strength * np.linspace(-1, 1, judges)[judge] + 0.3 * x + first
    y = d * (1 + 0.3 * rng.normal(size=n)) + 0.5 * x + 0.5 * first + second
    return pd.DataFrame({"y": y, "d": d, "x": x, "w": w, "judge": judge, "court": judge % 2, "day": day})


def indicators(codes):
    return pd.get_dummies(codes).to_numpy(dtype=float)


def residual_maker(*columns):
    basis = linalg.orth(np.column_stack(columns))
    return np.eye(len(basis)) - basis @ basis.T


def dense(data, cluster=None, weights=None):
    root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
    y, d = root * data.y.to_numpy(), root * data.d.to_numpy()
    controls = root[:, None] * np.column_stack([data.x, indicators(data.court)])
    net, maker = residual_maker(controls), residual_maker(controls, root[:, None] * indicators(data.judge))
    members = indicators(data[cluster] if cluster else data.index)
    together = members @ members.T
    matrix = net - (net * together) @ np.linalg.solve(maker * together, maker)
    assert np.abs(matrix * together).max() < 1e-10
    matrix = net @ matrix

    first_stage = d @ matrix @ d
    direction = matrix @ d / first_stage
    error = y - (direction @ y) * d
    residual, unexplained = net @ error, maker @ d
    textbook = members.T @ (direction * residual)
    scores = textbook + members.T @ (unexplained * (matrix.T @ error)) / first_stage

    # Under independent errors of unit variance, the textbook scores have this covariance, and should have a_g′a_g.
    pieces = members * direction[:, None]
    covariance = pieces.T @ (net - np.outer(direction, direction) / (direction @ direction)) @ pieces
    scale = np.sqrt((pieces**2).sum(axis=0) / np.diag(covariance))
    scaled = covariance * np.outer(scale, scale)

    terms = (members * residual[:, None]).T @ matrix @ (members * unexplained[:, None]) / first_stage
    pairs = terms + terms.T
    # A draw of signs s gives s′Bs, whose mean is B's trace and whose variance is twice its squares off the diagonal.
    form = pairs @ pairs / 2
    return SimpleNamespace(
        estimate=direction @ y,
        plain=scores @ scores,
        scaled=np.sum((scale * scores) ** 2),
        textbook=np.sum((scale * textbook) ** 2),
        df=np.trace(scaled) ** 2 / np.sum(scaled**2),
        twice=np.sum(np.triu(pairs, 1) ** 2),
        draw_error=np.sqrt(2 * (np.sum(form**2) - np.sum(np.diag(form) ** 2))),
    )


def ujive(data, **options):
    return gmmlate.fit(FORMULA, data, warn=False, **options).estimate("ujive")


@each_design
@pytest.mark.parametrize(("judges", "strength"), [(8, 1.0), (14, 6.0)], ids=["few judges", "strong judges"])
def test_with_few_or_strong_instruments_the_scores_are_only_scaled_for_leverage(judges, strength, options):
    data = cases(judges, strength)
    ours, right = ujive(data, **options), dense(data, **options)
    assert right.scaled > 1.005 * right.plain
    assert [ours.estimate, ours.std_error**2, ours.df] == pytest.approx([right.estimate, right.scaled, right.df])
    length = 2 * stats.t.ppf(0.975, right.df) * np.sqrt(right.scaled)
    assert ours.ci_high - ours.ci_low == pytest.approx(length, rel=0.1)


@each_design
def test_the_variance_of_the_quadratic_form_is_taken_off_once(options):
    data = cases(40, 1.0)
    right = dense(data, **options)
    taken = np.array([right.scaled - ujive(data, seed=seed, **options).std_error ** 2 for seed in range(SEEDS)])
    # The floor would bias the mean.
    assert taken.max() < 0.499 * right.scaled
    # Four standard errors, if a fit makes four draws. More make it safer.
    tolerance = 4 * right.draw_error / np.sqrt(4 * SEEDS)
    assert tolerance < 0.15 * right.twice
    assert taken.mean() == pytest.approx(right.twice, abs=tolerance)
    # The seed matters, but less than it would with two draws.
    assert 0 < taken.std() < right.draw_error / np.sqrt(2)


@each_design
def test_at_least_half_of_the_variance_stays(options):
    # Judges who differ by less than chance leave scores that are small beside the quadratic form.
    data = cases(40, 0.1, is_level=True)
    right = dense(data, **options)
    assert right.twice - 2 * right.draw_error > right.scaled / 2
    assert ujive(data, **options).std_error ** 2 == pytest.approx(right.scaled / 2)


@each_design
def test_nothing_is_taken_off_under_the_other_rules(options):
    data = cases(40, 1.0)
    right = dense(data, **options)
    assert ujive(data, correction="none", **options).std_error ** 2 == pytest.approx(right.plain)
    assert ujive(data, variance="conventional", **options).std_error ** 2 == pytest.approx(right.textbook)


@pytest.mark.slow
def test_defendants_who_return_to_their_judge_do_not_bias_it():
    """Leaving out only the weeks gives a median near 0.7."""
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        person = np.arange(2_000).repeat(rng.choice([1, 2, 3], 2_000, p=[0.7, 0.2, 0.1]))
        judge, week = rng.integers(100, size=2_000)[person], rng.integers(100, size=len(person))
        resistance = 0.8 * rng.normal(size=2_000)[person] + 0.6 * rng.normal(size=len(person))
        d = 1 * (resistance < 0.3 * rng.normal(size=100)[judge])
        columns = {"y": d + 0.8 * resistance + 0.6 * rng.normal(size=len(d)), "d": d, "judge": judge}
        data = pd.DataFrame(columns | {"week": week, "person": person})
        found.append(gmmlate.fit("y ~ [d ~ C(judge)]", data, cluster=["week", "person"], warn=False).estimate("ujive"))
    assert np.median([one.estimate for one in found]) == pytest.approx(1, abs=0.1)
    assert np.mean([one.ci_low < 1 < one.ci_high for one in found]) > 0.9
