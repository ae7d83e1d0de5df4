"""Bounds on a target that the instruments do not reach, and their confidence regions."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import samples
from laboratory import EXAMINER_FORMULA, close, examiners, hump
from scipy import optimize, stats

import gmmlate
from gmmlate import GmmlateError, GmmlateWarning, Restriction, TypeWeights
from gmmlate.compliance.geometry import Geometry
from gmmlate.targets.bounds import dual, multiplier
from gmmlate.targets.bounds import regions as bounds
from gmmlate.targets.bounds.knapsack import solve_bounds
from gmmlate.targets.bounds.restrictions import solve_by_dual, solve_with_cvxpy

FRONTIER = {"frontier_only": True, "weighting_agreement": True}
NONNEGATIVE = Restriction(lower=0, **FRONTIER)
CAPPED = Restriction(lower=0, mte="increasing", cap=3, **FRONTIER)
ENDS = ["lower", "upper"]


@dataclass
class Office:
    """Cells with their own mix of four rungs, common gains, and an effect for each margin (frontier last) and cell."""

    shares: np.ndarray
    gains: np.ndarray
    effects: np.ndarray

    @staticmethod
    def random(seed, cells=6, direction=1):
        rng = np.random.default_rng(seed)
        shares = rng.uniform(0.2, 1, (4, cells))
        shares[-1, : cells // 2] = 0.0
        effects = np.sort(rng.uniform(0, 5, (4, cells)), axis=0)[::direction]
        return Office(shares / shares.sum(), rng.uniform(0.1, 0.3, 3), effects)

    def staircase(self):
        masses, rows = np.r_[self.gains, 1 - self.gains.sum()], []
        for rung, cell, margin in product(range(4), range(self.shares.shape[1]), range(4)):
            d, steps = int(rung > margin), rung > np.arange(3)
            rows.append(
                [cell + d * self.effects[margin, cell], d, cell, self.shares[rung, cell] * masses[margin], *steps]
            )
        frame = pd.DataFrame(rows, columns=["y", "d", "cell", "w", "z1", "z2", "z3"])
        return gmmlate.fit(EXAMINER_FORMULA, frame, weights="w", correction="none").rt("staircase")

    @property
    def target(self):
        flows = np.r_[self.gains, self.gains.mean()][:, None] * self.shares
        return flows / flows.sum()

    @property
    def inner(self):
        steps, inner = np.arange(4) > np.arange(3)[:, None], np.zeros((3, *self.shares.shape))
        for cell, shares in enumerate(self.shares.T):
            inner[:, :3, cell] = shares.sum() * np.cov(steps, aweights=shares, bias=True) * self.gains
        return inner.reshape(3, -1) / inner.sum(axis=(1, 2))[:, None]

    def programme(self, lower, upper, rows=(), limits=()):
        """Both ends by SciPy, where ``rows``·effects ≤ ``limits`` in each cell."""
        cells = self.shares.shape[1]
        box = 1.0 * np.c_[np.repeat(np.broadcast_to(lower, 4), cells), np.repeat(np.broadcast_to(upper, 4), cells)]
        # A cell without the top rung has nobody at the frontier.
        box[-cells:][self.shares[-1] == 0] = [-np.inf, np.inf]
        terms = np.kron(np.reshape(rows, (-1, 4)), np.eye(cells)), np.repeat(limits, cells)
        wald = self.inner @ self.effects.ravel()
        return [
            sign * optimize.linprog(sign * self.target.ravel(), *terms, self.inner, wald, box).fun for sign in (1, -1)
        ]


@pytest.mark.parametrize(("seed", "mte"), [(0, "increasing"), (1, "decreasing"), (2, "increasing")])
def test_bounds_solve_the_envelope_programme_and_hold_the_true_value(seed, mte):
    direction = 1 if mte == "increasing" else -1
    office = Office.random(seed, direction=direction)
    rises = np.diff(np.eye(4), axis=0)
    ordered, near = -direction * rises, np.r_[rises, -rises]
    reach = 3 * np.abs(office.inner @ office.effects.ravel()).max()
    steps = (near @ office.effects).max(axis=1)
    cases = {
        "box": (Restriction(lower=0, upper=5), (0, 5)),
        "ordered": (Restriction(lower=0, upper=5, mte=mte), (0, 5, ordered, [0] * 3)),
        "by margin": (Restriction(lower=[-1, 0, -2, 0], upper=[5, 6, 7, 8]), ([-1, 0, -2, 0], [5, 6, 7, 8])),
        "cap": (Restriction(cap=3), (-reach, reach)),
        "linear": (Restriction(lower=0, upper=5, linear=(near, steps)), (0, 5, near, steps)),
    }
    projected = office.staircase()
    table = projected.bounds({name: case[0] for name, case in cases.items()}, draws=0)
    close(table[ENDS], [office.programme(*case[1]) for case in cases.values()], 1e-7)
    close(table[["gap_lower", "gap_upper"]], table[ENDS] - projected.estimate)
    truth = (office.target * office.effects).sum()
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    widths = table["upper"] - table["lower"]
    assert max(widths["ordered"], widths["linear"]) < widths["box"]


def test_a_monotone_mte_orders_the_effects_of_adjacent_types():
    for sign in (1, -1):
        population = gmmlate.Population.from_latent_index([0.1, 0.5, 0.2, 0.7], lambda u, s=sign: s * u**3, [1] * 4)
        assert (sign * np.diff(population.types["effect"]) > 0).all()


def test_under_weighting_agreement_only_the_frontier_is_open():
    office = Office.random(0, cells=8)
    office.effects[:3] = [[1.0], [2.0], [4.0]]
    projected, observed = office.staircase(), (office.target * office.effects)[:3].sum()
    close(projected.reconstruction().estimate, observed)
    table = projected.bounds(Restriction(lower=1, upper=6, **FRONTIER), draws=0)
    close(table[ENDS].iloc[0], observed + office.target[3].sum() * np.array([1, 6]))


def test_a_reachable_target_is_a_point_without_any_restriction():
    lab = hump()
    projected = lab.fit().rt(TypeWeights(lab.inner[1:-1] @ [0.3, 0.7]))
    close(projected.bounds(Restriction(), draws=0)[ENDS], lab.wald @ [0.3, 0.7], 1e-7)


FAST = [
    NONNEGATIVE,
    CAPPED,
    Restriction(lower=0, mte="increasing", **FRONTIER),
    Restriction(upper=2, **FRONTIER),
    Restriction(lower=-1, upper=2.6, mte="increasing", **FRONTIER),
    Restriction(lower=4, cap=1.5, mte="increasing", **FRONTIER),
]


def assert_solvers_agree(geometry, wald, restrictions):
    ends, handed_over = solve_bounds(geometry, wald, restrictions)
    expected = [solve_with_cvxpy(geometry, wald, one) for one in restrictions]
    np.testing.assert_allclose(ends, expected, rtol=1e-7, atol=1e-7)
    return ends, handed_over


def geometry_of(projected, primitives=None):
    return Geometry.of(projected._fitted.ladder, projected._type_target, primitives or projected._fitted.primitives)


def test_the_fast_solver_agrees_with_cvxpy_on_random_designs():
    rng, outcomes = np.random.default_rng(0), set()
    for seed in range(8):
        geometry = geometry_of(Office.random(seed, cells=6 + 2 * seed).staircase())
        ends, handed_over = assert_solvers_agree(geometry, rng.uniform(-2, 5, 3), FAST)
        assert not handed_over.any()
        outcomes |= {"infeasible" if np.isnan(low) else np.isfinite([low, high]).sum() for low, high in ends}
    assert outcomes == {"infeasible", 1, 2}


def test_the_fast_solver_hands_over_where_its_conditions_fail():
    """Too few cells lack the top rung, or none does; or the restriction is of another kind."""
    everywhere = Office.random(0)
    everywhere.shares[-1] = 0.05
    for office in (Office.random(0, cells=2), Office.random(1, cells=4), everywhere):
        projected = office.staircase()
        ends, handed_over = solve_bounds(geometry_of(projected), office.inner @ office.effects.ravel(), FAST[:2])
        assert handed_over.all()
        close(ends[0], [projected.reconstruction().estimate, np.inf], 1e-7)
    others = [
        Restriction(lower=0, mte="decreasing", **FRONTIER),
        Restriction(upper=9, mte="increasing", **FRONTIER),
        Restriction(lower=0, weighting_agreement=True),
        Restriction(lower=0, frontier_only=True),
        Restriction(lower=0, linear=([0, 0, 0, 1], 3), **FRONTIER),
    ]
    geometry = geometry_of(Office.random(0).staircase())
    assert solve_bounds(geometry, np.arange(1.0, 4), others)[1].all()
    # A negative weight lets the top Wald estimand be met without raising the frontier.
    geometry.inner[-1, 0, -1] *= -1
    assert assert_solvers_agree(geometry, np.arange(1.0, 4), FAST[2:3])[1].all()


@cache
def staircase(unit=1.0, by_cell=True, cells=12):
    frame = examiners(n=6000, clusters=300, cells=cells)
    fit = gmmlate.fit(EXAMINER_FORMULA, frame.assign(y=unit * frame["y"]), cluster="office", correction="cr1")
    return fit.rt("staircase", types=fit.types(pool="pool", by_cell=by_cell))


def test_the_fast_solver_agrees_with_cvxpy_on_perturbed_draws():
    projected = staircase()
    for primitives, wald in multiplier.perturbations(projected._fitted, 5, stretch=3.0, seed=0):
        assert not assert_solvers_agree(geometry_of(projected, primitives), wald, FAST[:3])[1].any()


def test_contradictions_are_infeasible_and_open_ends_infinite():
    restrictions = {
        "crossed": Restriction(lower=2, upper=1),
        "crossed frontier": Restriction(lower=2, upper=1, **FRONTIER),
        "below every wald": Restriction(upper=0),
        "low cap": Restriction(lower=0, cap=0.5, mte="increasing", **FRONTIER),
        "impossible rows": Restriction(linear=([[1, 0, 0, 0], [-1, 0, 0, 0]], [0, -1])),
        "free": Restriction(),
        "floor": Restriction(lower=0),
        "ceiling": Restriction(upper=9, **FRONTIER),
    }
    with pytest.warns(GmmlateWarning, match="'low cap' is infeasible"):
        # The floor's bound sits at a kink, where longer steps draw only outward errors and the limit is the bound.
        table = staircase().bounds(restrictions, draws=20, step=0.49)
    assert list(table["status"]) == ["infeasible"] * 5 + ["unbounded"] * 3
    assert table[[*ENDS, "ci_low", "ci_high"]].iloc[:5].isna().all(axis=None)
    signs = np.where(np.isinf(table.iloc[5:, :4]), np.sign(table.iloc[5:, :4]), 0)
    assert signs.tolist() == [[-1, 1, -1, 1], [0, 1, 0, 1], [-1, 0, -1, 0]]
    assert table.at["floor", "ci_low"] < table.at["floor", "lower"]
    assert table.at["ceiling", "ci_high"] > table.at["ceiling", "upper"]


@pytest.mark.slow
def test_bounds_and_regions_scale_with_the_outcome():
    restrictions = {"fast": CAPPED, "general": Restriction(cap=2, mte="increasing")}

    def numbers(unit, draws):
        table = staircase(unit).bounds(restrictions, draws=draws)
        return table[[*ENDS, "gap_lower", "gap_upper", *(["ci_low", "ci_high"] if draws else [])]] / unit

    close(numbers(1e-9, 20), numbers(1.0, 20), 1e-6)
    close(numbers(1e12, 0), numbers(1.0, 0), 1e-6)


def test_bounds_do_not_depend_on_how_the_surrogate_pools_cells():
    detailed, pooled = (staircase(by_cell=by_cell).bounds(CAPPED, draws=20) for by_cell in (True, False))
    close(pooled[[*ENDS, "ci_low", "ci_high"]], detailed[[*ENDS, "ci_low", "ci_high"]])
    close(pooled["gap_lower"], detailed["lower"] - staircase(by_cell=False).estimate)


def test_draws_of_the_smooth_endpoint_match_its_influence_function():
    projected, draws = staircase(), 800
    smooth, row = projected.reconstruction(), projected.bounds(NONNEGATIVE, draws=draws, step=1.0).iloc[0]
    close(row["lower"], smooth.estimate)
    assert abs(row["lower_std_error"] / smooth.std_error - 1) < 3 / np.sqrt(2 * draws)
    quantile_error = np.sqrt(0.05 * 0.95 / draws) / stats.norm.pdf(1.645)
    assert abs((row["lower"] - row["ci_low"]) / smooth.std_error - 1.645) < 3 * quantile_error
    assert (row["failed_draws"], row["lp_draws"]) == (0, 0)


def test_each_small_draw_is_its_multipliers_times_the_influence_function():
    projected, stretch = staircase(), 1e-6
    fitted, smooth = projected._fitted, projected.reconstruction()
    signs = fitted.analysis.clustering.signs
    multipliers = np.random.default_rng(0).standard_normal((3, len(signs))) * np.sqrt(signs)
    for moved, drawn in zip(multiplier.perturbations(fitted, 3, stretch, seed=0), multipliers, strict=True):
        ends, surrogate, _ = bounds.rebuild(fitted, projected._type_target, *moved, [NONNEGATIVE])
        close((ends[0, 0] - smooth.estimate) / stretch, drawn @ smooth._scores.values, 1e-6)
        close((surrogate - projected.estimate) / stretch, drawn @ projected._scores.values, 1e-6)


def test_a_two_sided_region_holds_both_ends_at_once():
    errors = np.random.default_rng(0).normal(size=(20_000, 2)) * [1.0, 3.0]
    low, high = multiplier.region(np.array([0.0, 10.0]), errors, 0.95)
    close([-low, (high - 10) / 3], stats.norm.ppf(np.sqrt(0.95)), 0.02)
    low, high = multiplier.region(np.array([0.0, 0.0]), errors[:, [0, 0]], 0.95)
    close([-low, high], stats.norm.ppf(0.975), 0.02)


def test_a_lower_limit_guards_against_estimates_that_err_upwards():
    errors = np.linspace(-1.0, 9.0, 101)
    close(multiplier.region(np.array([0.0, np.inf]), np.c_[errors, errors], 0.9), [-8.0, np.inf])
    close(multiplier.region(np.array([-np.inf, 0.0]), np.c_[errors, errors], 0.95), [-np.inf, 0.5])


def test_large_draws_keep_shares_and_gains_positive_and_empty_places_empty():
    fitted = staircase()._fitted
    for (shares, gains), _ in multiplier.perturbations(fitted, 10, stretch=30.0, seed=0):
        assert (np.sign(shares) == np.sign(fitted.primitives.shares)).all()
        assert gains.min() > 0
        close(shares.sum(), 1.0)


def test_the_region_of_the_gap_moves_the_surrogate_with_the_bound():
    projected, draws = staircase(), 100
    signs = projected._fitted.analysis.clustering.signs
    multipliers = np.random.default_rng(3).standard_normal((draws, len(signs))) * np.sqrt(signs)
    errors = multipliers @ (projected.reconstruction()._scores.values - projected._scores.values)
    row = projected.bounds(NONNEGATIVE, draws=draws, step=1.0, seed=3).iloc[0]
    close((row["gap_lower"] - row["gap_ci_low"]) / np.quantile([errors, -errors], 0.95, axis=1).max(), 1.0, 0.01)


def test_infeasible_draws_are_shortened_by_default_and_dropped_by_the_paper():
    projected = staircase()
    top = projected._fitted.analysis.wald.estimate[-1]
    named = {"tight": Restriction(lower=0, upper=top + 0.01, mte="increasing", **FRONTIER), "loose": NONNEGATIVE}
    expected = sum(wald[-1] > top + 0.01 for _, wald in multiplier.perturbations(projected._fitted, 40, 1.0, seed=0))
    assert expected > 5
    with pytest.warns(GmmlateWarning, match="of 40 draws failed under 'tight'"):
        paper = projected.bounds(named, draws=40, step=0.5, region="paper")
    assert paper[["failed_draws", "shortened_draws"]].to_numpy().tolist() == [[expected, 0], [0, 0]]
    table = projected.bounds(named, draws=40, step=0.5)
    assert table[["failed_draws", "shortened_draws"]].to_numpy().tolist() == [[0, expected], [0, 0]]
    assert not table.attrs["warnings"]
    # This end is the reconstruction plus a constant share, so a shortened draw must err as much as a whole one.
    fitted, type_target = projected._fitted, projected._type_target
    at_sample = bounds.rebuild(fitted, type_target, fitted.primitives, fitted.analysis.wald.estimate, [named["tight"]])[
        :2
    ]
    short, whole = (
        bounds.draw_errors(fitted, type_target, [named["tight"]], at_sample, 40, stretch, 0, 10)
        for stretch in (1.0, 1e-3)
    )
    assert (short.shortened[0], whole.shortened[0]) == (expected, 0)
    assert np.abs(short.errors - whole.errors)[:, 0, 1].max() < 0.2 * whole.errors[:, 0, 1].std()


def test_draws_still_fail_where_the_sample_is_at_the_edge_of_a_restriction():
    projected = staircase()
    edge = Restriction(lower=0, upper=projected._fitted.analysis.wald.estimate[-1], mte="increasing", **FRONTIER)
    with pytest.warns(GmmlateWarning, match="of 20 draws failed"):
        assert 0 < projected.bounds(edge, draws=20)["failed_draws"].iloc[0] < 20


def test_the_hull_covers_the_larger_of_two_means_where_the_papers_region_does_not():
    """The upper end is the larger of a precise mean and a noisy one, as under a cap."""
    rng, means, spreads = np.random.default_rng(0), np.array([0.0, 1.0]), np.array([0.1, 1.0])
    noise, covered = rng.normal(size=(1000, 2)) * spreads, []
    for estimates in means + rng.normal(size=(600, 2)) * spreads:
        errors = (estimates + noise).max(axis=1) - estimates.max()
        ends, both = np.array([-np.inf, estimates.max()]), np.c_[errors, errors]
        covered.append([limits(ends, both, 0.95)[1] >= 1.0 for limits in (multiplier.region, multiplier.hull)])
    paper, hull = np.mean(covered, axis=0)
    assert paper < 0.85
    assert abs(hull - 0.95) < 3 * np.sqrt(0.05 * 0.95 / 600)


def test_the_default_region_holds_the_papers_and_matches_it_at_a_smooth_bound():
    named, limits = {"capped": CAPPED, "box": Restriction(cap=3)}, ["ci_low", "gap_ci_low", "ci_high", "gap_ci_high"]
    ours, paper = (staircase().bounds(named, draws=40, region=region) for region in ("hull", "paper"))
    pd.testing.assert_frame_equal(ours.drop(columns=limits), paper.drop(columns=limits))
    outwards = (ours[limits] - paper[limits]).to_numpy() * [-1, -1, 1, 1]
    assert outwards.min() >= 0 < outwards.max()
    errors = np.random.default_rng(0).normal(size=(20_000, 1)) * [1.0, 3.0]
    close(multiplier.hull(np.zeros(2), errors, 0.95), np.array([-1, 3]) * stats.norm.ppf(0.975), 0.03)


@pytest.mark.parametrize("many_rows", [1, 100], ids=["from smoothed prices", "from zero"])
def test_the_dual_solver_agrees_with_scipy_and_proves_infeasibility(many_rows, monkeypatch):
    monkeypatch.setattr(dual, "MANY_ROWS", many_rows)
    rng, outcomes = np.random.default_rng(0), []
    for case in range(120):
        count, size = rng.integers(1, 7), rng.integers(2, 200)
        # Small whole numbers make ties, fixed variables and empty columns.
        draw = (lambda *shape: 1.0 * rng.integers(-1, 3, shape)) if case % 2 else lambda *shape: rng.normal(size=shape)
        cost, rows, (lower, upper) = draw(size) / size, draw(count, size) / size, np.sort(draw(2, size), axis=0)
        if case % 3 == 0:
            rows[-1] = rows[0]
        values = rows @ rng.uniform(lower, upper) + (case % 4 > 1) * rng.normal(0, 0.3, count)
        expected = optimize.linprog(cost, A_eq=rows, b_eq=values, bounds=np.c_[lower, upper])
        found = dual.minimum(cost, rows, values, lower, upper)
        assert found == pytest.approx(expected.fun if expected.success else np.nan, abs=1e-8, nan_ok=True)
        outcomes.append(expected.success)
    assert 20 < sum(outcomes) < 100


def test_the_dual_solver_does_not_stall_where_most_variables_tie(monkeypatch):
    monkeypatch.setattr(dual, "STEPS_PER_ROW", 8)
    rng, size = np.random.default_rng(0), 3000
    rows = (rng.random((4, size)) ** 3).cumsum(axis=0) * (rng.random((4, size)) < 0.7) / size
    cost, box = (np.arange(size) < 300) / 300, np.full(size, 3.0)
    for _ in range(10):
        values = rows @ np.where(cost > 0, -3.0, 2.7 * np.sign(rng.normal(size=4) @ rows))
        assert dual.minimum(cost, rows, values, -box, box) == pytest.approx(-3.0, abs=1e-9)


def test_a_finite_envelope_goes_through_the_dual_and_agrees_with_cvxpy():
    projected, feasible = staircase(), []
    boxes = [
        Restriction(cap=3),
        Restriction(cap=1.02),
        Restriction(lower=[0, 1, 0, 2], cap=2, weighting_agreement=True),
    ]
    for primitives, wald in multiplier.perturbations(projected._fitted, 6, stretch=3.0, seed=0):
        ends, handed_over = assert_solvers_agree(geometry_of(projected, primitives), wald, boxes)
        assert not handed_over.any()
        feasible += list(np.isfinite(ends[:, 0]))
    assert set(feasible) == {True, False}
    for other in (Restriction(lower=0), Restriction(cap=3, mte="increasing"), Restriction(cap=3, frontier_only=True)):
        assert solve_by_dual(geometry_of(projected), wald, other) is None


def test_cvxpy_takes_over_where_the_dual_is_undecided(monkeypatch):
    quick = staircase().bounds(draws=20)
    monkeypatch.setattr(dual, "STEPS_PER_ROW", 0)
    # A new fit, since the cached one remembers its draws.
    slow = staircase.__wrapped__().bounds(draws=20)
    assert (quick.pop("lp_draws").item(), slow.pop("lp_draws").item()) == (0, 20)
    pd.testing.assert_frame_equal(quick, slow, rtol=1e-6)


def test_an_envelope_may_go_by_the_names_of_the_margins():
    projected = staircase()
    backwards = pd.Series([0, 0, 0, 1], projected.type_weights.index)[::-1]
    by_name = projected.bounds(Restriction(lower=backwards, upper={"frontier": 9}), draws=0)
    in_order = projected.bounds(Restriction(lower=[0, 0, 0, 1], upper=[np.inf] * 3 + [9]), draws=0)
    pd.testing.assert_frame_equal(by_name, in_order)


def test_a_frontier_envelope_without_a_frontier_is_pointed_out():
    table = hump().fit().rt("equal_types").bounds(Restriction(lower=0, frontier_only=True), draws=0)
    assert "binds on nobody" in " ".join(table.attrs["warnings"])


def test_a_long_wait_is_announced(monkeypatch):
    monkeypatch.setattr(bounds, "SLOW_WORK", 100)
    with pytest.warns(GmmlateWarning, match="need 40 linear programmes"):
        table = staircase().bounds(Restriction(cap=3, mte="increasing"), draws=20)
    assert table.at["given", "lp_draws"] == 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda one: one.bounds(Restriction(lower=[0, 1])), "4 numbers"),
        (lambda one: one.bounds(Restriction(linear=([[1, np.nan, 0, 0]], [0]))), "4 finite numbers"),
        (lambda one: one.bounds(Restriction(linear="x")), "linear needs"),
        (lambda one: one.bounds(Restriction(cap="3")), "positive multiple"),
        (lambda one: one.bounds(Restriction(mte="rising")), "'increasing'"),
        (lambda one: one.bounds([NONNEGATIVE]), "dict of them"),
        (lambda one: one.bounds(draws=5), "20 draws or more"),
        (lambda one: one.bounds(region="papers"), "'hull', 'paper'"),
        (lambda one: one.bounds(seed=-1), "seed is a whole number"),
        (lambda one: one.bounds(Restriction(lower={"fronteer": 0})), "Did you mean 'frontier'"),
        (lambda one: hump().fit().rt("staircase").bounds(NONNEGATIVE), "span the margins"),
    ],
)
def test_a_bad_restriction_is_refused(call, cause):
    with pytest.raises(GmmlateError, match=cause):
        call(staircase())


def test_a_second_outcome_shares_the_first_ones_draws_and_gets_what_it_would_alone(monkeypatch):
    data = samples.courts(judges=30, cases=100).eval("other = y + x")
    formula, rule = "y ~ [d ~ thresholds(strictness, 3)] | week", NONNEGATIVE

    def regions(fit):
        return fit.rt("staircase").bounds(rule, draws=20)

    alone, first = regions(gmmlate.fit(formula.replace("y ~", "other ~"), data)), gmmlate.fit(formula, data)
    regions(first)
    calls, project = [], bounds.simplex.project_quickly
    monkeypatch.setattr(bounds.simplex, "project_quickly", lambda *given: calls.append(1) or project(*given))
    pd.testing.assert_frame_equal(regions(first.refit(outcome="other")), alone)
    assert len(calls) < 20
