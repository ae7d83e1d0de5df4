"""Targets stated over people, and the RT weights that come nearest to them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from laboratory import (
    EXAMINER_FORMULA,
    LADDER,
    MARGINS,
    Lab,
    close,
    diagonal_labs,
    examiners,
    examples,
    hump,
    std_error_by_reweighting,
    threshold_labs,
)
from scipy.integrate import quad

import gmmlate
from gmmlate import GmmlateError, GmmlateWarning, Shift, Staircase, TypeWeights
from gmmlate.compliance import simplex


def nearest_on_simplex(inner, wanted, metric):
    """Least squares on every face of the simplex, keeping the best answer that lies on its face."""
    root, count, best = np.sqrt(metric), inner.shape[1], (np.inf, None)
    for face in (list(face) for size in range(count) for face in combinations(range(count), size + 1)):
        corner = inner[:, face[0]]
        steps = np.linalg.lstsq(root[:, None] * (inner[:, face[1:]] - corner[:, None]), root * (wanted - corner))[0]
        weights = np.zeros(count)
        weights[face] = np.r_[1 - steps.sum(), steps]
        if weights.min() >= 0 and (distance := metric @ (inner @ weights - wanted) ** 2) < best[0]:
            best = distance, weights
    return best[1]


def aims(lab):
    """Each target with its weights and metric on the complier types, written from the definitions."""
    shares, size = lab.shares[1:-1], len(lab.types) - 2
    everyone_on = shares * (1 - np.array(lab.types)[1:-1] @ lab.law / sum(lab.law))
    rising = np.arange(1.0, size + 1)
    return [
        ("complier_share", shares, np.ones(size)),
        ("equal_types", np.ones(size), np.ones(size)),
        (Shift({(1,) * lab.count: 1.0}), everyone_on, 1 / shares),
        (TypeWeights(rising, "inverse_mass"), rising, 1 / shares),
        (TypeWeights(rising[::-1], rising), rising[::-1], rising),
    ]


@examples(8)
@given(threshold_labs())
def test_projections_are_the_nearest_reachable_type_weights(lab):
    fit, inner = lab.fit(), lab.inner[1:-1]
    for target, unscaled, metric in aims(lab):
        wanted = unscaled / unscaled.sum()
        weights, projected = nearest_on_simplex(inner, wanted, metric), fit.rt(target)
        close(projected.surrogate.weights, weights, 1e-7)
        close(projected.type_weights, np.c_[wanted, inner @ weights], 1e-7)
        assert projected.surrogate.reachable == np.allclose(inner @ weights, wanted)
        if isinstance(target, TypeWeights):
            padded = target.metric if isinstance(target.metric, str) else np.r_[1, metric, 1]
            target = TypeWeights(np.r_[0, unscaled, 0], padded)
        close(lab.population.rt(target), [wanted @ lab.effects[1:-1], projected.surrogate.estimate, *weights], 1e-7)


def test_both_simplex_solvers_agree_with_a_search_of_all_faces():
    rng = np.random.default_rng(0)
    sizes = set()
    for _ in range(25):
        inner, wanted, metric = rng.dirichlet(np.ones(7), 4).T, rng.dirichlet(np.ones(7)), rng.uniform(0.1, 9, 7)
        weights = nearest_on_simplex(inner, wanted, metric)
        for solver in (simplex.project, simplex.project_quickly):
            close(solver(inner.T * metric @ inner, inner.T * metric @ wanted).weights, weights)
        sizes.add(np.count_nonzero(weights))
    assert sizes >= {2, 3, 4}


@examples(10)
@given(diagonal_labs())
def test_without_overlap_both_named_targets_are_exact(lab):
    shares, effects = lab.shares[: lab.count], lab.effects[: lab.count]
    by_share = np.average(effects, weights=shares)
    close(lab.population.rt("complier_share"), [by_share, by_share, *shares / shares.sum()])
    close(lab.population.rt("equal_types"), lab.population.rt("equal"))


def test_equal_weights_on_types_and_on_instruments_differ_with_overlap():
    lab = Lab([[0, 0, 1, 1], [0, 0, 0, 1]], [2, 2], [1.0, 4.0], [1, 0, 1, 1])
    fit = lab.fit()
    close(fit.rt("equal_types").estimate, 2.5)
    assert fit.rt("equal_types").reachable
    lab = Lab(lab.types, [2, 3], lab.effects, lab.law)
    close(lab.fit().rt("equal_types").estimate, 2.5)
    assert abs(lab.fit().rt("equal").estimate - 2.5) > 0.2


def test_a_shift_is_the_change_in_outcomes_per_person_moved():
    before = hump()
    after = Lab(before.types, before.counts, before.effects, [1, 1, 3, 6], before.baselines)
    change = after.census[["y", "d"]].mean() - before.census[["y", "d"]].mean()
    shift = Shift(dict(zip(["00", "01", "10", "11"], after.law, strict=True)))
    close(before.population.rt(shift)["value"], change["y"] / change["d"])
    close(before.fit().rt(shift).type_weights["target"] @ before.effects[1:-1], change["y"] / change["d"])
    back = Shift(pd.Series(before.law, ["00", "01", "10", "11"]))
    close(after.fit().rt(back).type_weights["target"] @ before.effects[1:-1], change["y"] / change["d"])


def test_the_inverse_mass_metric_is_least_squares_on_mte_weights():
    fit = hump().fit()
    projected = fit.rt(Staircase(extrapolate=False))
    heights = fit.types().mte_weights()
    density = projected.type_weights["target"].to_numpy() / heights.index.length

    def distance(first):
        def squared(u):
            place = heights.index.get_loc(u)
            return (heights.iloc[place, :2] @ [first, 1 - first] - density[place]) ** 2

        return sum(quad(squared, one.left, one.right)[0] for one in heights.index)

    left, middle, right = map(distance, (0.0, 0.5, 1.0))
    close(projected.weights["z1"], 0.5 + (left - right) / (4 * (left - 2 * middle + right)))


def test_a_staircase_moves_each_rung_one_step_and_the_top_to_the_frontier():
    lab = hump()
    gains = lab.shares[1:-1]
    flows = np.r_[gains, gains.mean()] * lab.law
    with pytest.warns(GmmlateWarning, match="not reachable"):
        projected = lab.fit().rt("staircase")
    close(projected.type_weights["target"], flows / flows.sum())
    close(projected.frontier_share, flows[-1] / flows.sum())
    assert list(projected.type_weights.index) == [*MARGINS, "frontier"]
    assert not projected.reachable
    assert lab.fit().rt(Staircase(extrapolate=False)).frontier_share == 0


def test_a_reachable_target_gives_its_true_value_without_a_warning():
    lab = hump()
    wanted = lab.inner[1:-1] @ [0.5, 0.5]
    projected = lab.fit().rt(TypeWeights(dict(zip(MARGINS, wanted, strict=True))))
    assert projected.reachable
    assert not any("reachable" in doubt for doubt in projected.warnings)
    close(projected.estimate, wanted @ lab.effects[1:-1])


def test_the_active_set_is_called_unstable_only_at_the_edge_of_a_face():
    population = gmmlate.Population(LADDER, [1] * 5, [0, 1, 2, 3, 0], [1] * 4)
    inner = population.inner_weights().to_numpy()[1:-1]
    targets = {"inside": inner @ [0.5, 0.5], "edge": inner[:, 0], "outside": [0, 1, 0]}
    fits = [gmmlate.fit("y ~ [d ~ z1 + z2]", population.sample(8000, seed=seed)) for seed in range(8)]
    for name, wanted in targets.items():
        projections = [fit.rt(TypeWeights(wanted)) for fit in fits]
        faces = {tuple(one.weights > 0) for one in projections}
        warned = np.mean([any("unstable" in doubt for doubt in one.warnings) for one in projections])
        assert (len(faces), warned > 0.7, warned == 0) == ((2, True, False) if name == "edge" else (1, False, True))


TARGETS = [
    "complier_share",
    "equal_types",
    Staircase(),
    Shift({"110": 1, "111": 3}),
    TypeWeights([1, 0, 0], [1, 2, 3]),
]


@pytest.mark.slow
@pytest.mark.parametrize("dictionary", [{"pool": "pool"}, {"by_cell": False}])
def test_projected_standard_errors_carry_the_drift_of_the_weights(dictionary):
    frame = examiners(clusters=5).assign(w=1.0)

    def projections(data):
        fit = gmmlate.fit(EXAMINER_FORMULA, data, cluster="office", weights="w", correction="none")
        found = [fit.rt(target, types=fit.types(**dictionary)) for target in TARGETS]
        return [*(target.surrogate for target in found), found[2].reconstruction()]

    found = projections(frame)
    expected = std_error_by_reweighting(lambda data: [one.estimate for one in projections(data)], frame)
    close([one.std_error for one in found], expected, 1e-6)
    assert abs(found[1].naive_std_error / found[1].std_error - 1) > 0.01
    assert (found[4].weights == 0).any()


def test_drift_is_right_where_the_data_rank_the_patterns():
    frame = hump().population.sample(4000).assign(office=np.arange(4000) % 4, w=1.0)

    def projections(data):
        fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data, cluster="office", weights="w", correction="none")
        return [fit.rt(target).surrogate for target in ("complier_share", "equal_types", Shift({"11": 1}))]

    expected = std_error_by_reweighting(lambda data: [one.estimate for one in projections(data)], frame)
    close([one.std_error for one in projections(frame)], expected, 1e-6)


def test_linear_controls_enter_the_inner_weights():
    frame = examiners()
    frame["x"] += frame["rung"]
    fit = gmmlate.fit("y ~ x + [d ~ z1 + z2 + z3] | cell", frame)
    types = fit.types()
    assert any("not saturated" in one and one.is_note for one in fit.rt("staircase").warnings)
    columns = np.c_[frame["x"], pd.get_dummies(frame["cell"], dtype=float)]
    steps = frame[["z1", "z2", "z3"]].to_numpy(float)
    residuals = steps - columns @ np.linalg.lstsq(columns, steps)[0]
    loadings = np.linalg.lstsq(residuals, frame["d"])[0][:, None] * (residuals.T @ residuals)
    close(types.inner, loadings / loadings.sum(axis=0))


def test_a_shift_that_runs_backwards_in_some_cells_is_said_to():
    fit = gmmlate.fit(EXAMINER_FORMULA, examiners())
    with pytest.warns(GmmlateWarning, match="moves people the other way"):
        fit.rt(Shift({"000": 0.2, "100": 0.25, "110": 0.3, "111": 0.25}))
    assert not any("other way" in doubt for doubt in fit.rt(Shift({"111": 1})).warnings)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.rt(Shift({"01": 0.5, "10": 0.5})), "one direction"),
        (lambda fit: fit.rt(Shift({"12": 1.0})), "'12', which is unknown"),
        (lambda fit: fit.rt(Shift([0.5, 0.5])), "takes a dict"),
        (lambda fit: fit.rt(TypeWeights([1, -1, 1])), "nonnegative"),
        (lambda fit: fit.rt(TypeWeights([1, 1, 1], [1, 0, 1])), "metric must be positive"),
        (lambda fit: fit.rt("equal_type"), "Did you mean 'equal_types'"),
        (lambda fit: fit.rt("equal_types", types=hump().fit().types()), "another fit"),
        (lambda fit: fit.rt("equal_types", types="pool"), "result of this fit's types"),
    ],
)
def test_a_bad_target_is_refused(call, cause):
    with pytest.raises(GmmlateError, match=cause):
        call(hump().fit())
