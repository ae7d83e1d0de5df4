"""The studies on the real files, against the paper and against an independent recomputation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmlate
from gmmlate.compliance.geometry import Geometry
from gmmlate.replication import scoreboard, stages
from gmmlate.replication.patent import appendix as patent_appendix
from gmmlate.replication.patent import cleaning as patent_cleaning
from gmmlate.replication.patent import estimates as patent_estimates
from gmmlate.replication.patent import policy
from gmmlate.replication.patent import records as patent_records
from gmmlate.replication.star import appendix, cleaning, degenerate, estimates, records
from gmmlate.targets.bounds import multiplier
from gmmlate.targets.bounds.knapsack import solve_bounds
from gmmlate.targets.bounds.restrictions import solve_with_cvxpy

STAR = {"cluster": ["classroom", "student"], "correction": "none", "variance": "fixed_residuals", "level": 0.95}
PATENT = {"cluster": ["examiner"], "correction": "cr1", "variance": "fixed_residuals", "level": 0.95}
STAR_RULES = {"grades": [0, 1, 2, 3], "drop_movers": True, "min_rows": 10, "min_per_arm": 3, "min_classrooms": 2}
STAR_RULES |= {"exclude_schools": [], "pre_switch": False}
PATENT_RULES = {"first_year": 2001, "last_year": 2009, "min_examiner_cases": 1}
FIVE_ERRORS = {"tsgmm": 0.032892034, "egmm": 0.035617845, "cue": 0.048152777, "cs_ate": 0.026797236}
FIVE_ERRORS |= {"ew_ate": 0.022684003}


@pytest.fixture(scope="module")
def students(real_files):
    return records.from_dataverse(gmmlate.read(real_files["star"]))


@pytest.fixture(scope="module")
def math(students):
    return cleaning.sample(students, "math", STAR_RULES)


@pytest.fixture(scope="module")
def patents(real_files):
    return patent_cleaning.sample(patent_records.from_file(gmmlate.read(real_files["patent"])), PATENT_RULES)


@pytest.fixture(scope="module")
def fits(patents):
    return patent_estimates.fits(patents, ["citations", "follow_on"], {"groups": 7, "inference": PATENT})


def test_every_printed_number_but_five_standard_errors_comes_back(root, students, math, patents, fits):
    columns = estimates.residualise(math)
    star = stages.fit(columns, STAR)
    patent = stages.fit(patent_estimates.residualise(patents, "citations", 7), PATENT)
    results = {
        "star": stages.wald(star)
        | estimates.rt(math, columns, STAR, stages.gmm(star))
        | appendix.appendix(students, "math", STAR_RULES, STAR),
        "patent": patent_estimates.rt(fits["citations"], patent, patents, stages.gmm(patent))
        | patent_appendix.appendix(patents, "citations", 7, PATENT, [7, 7])
        | policy.weighting_check(fits, 20, 0),
    }
    standings = dict.fromkeys(results, scoreboard.Standing(is_stand_in=False, is_pinned=True, changed=[], draws=20))
    board = scoreboard.scoreboard(scoreboard.printed_numbers(root / "config/published.csv"), results, standings)
    fixed = board[~board["id"].str.contains("weighting_check")].set_index("id")
    assert (fixed["status"] == "matches").sum() == 174
    differing = fixed.loc[fixed["status"] == "differs", "ours"].to_dict()
    assert differing.pop("star.many.egmm.se") == pytest.approx(FIVE_ERRORS["egmm"])
    assert differing == pytest.approx({f"star.se.{name}": value for name, value in FIVE_ERRORS.items()}, rel=1e-6)
    assert_allclose(results["patent"]["weighting_check"]["p_value"], [0.135, 0.309], atol=5e-4)


def test_one_way_star_has_the_values_of_linearmodels(math):
    fit = estimates.fit(math, {"cluster": "classroom"})
    assert_allclose(
        fit.tidy(["2sls", "tsgmm", "egmm", "cue"])["estimate"], [0.224464, 0.213638, 0.177197, 0.182837], atol=5e-6
    )


def test_compensatory_policy(math):
    table = estimates.compensatory(math, STAR, [0.5, 0.6, 0.7, 0.8, 0.9, 0.95], 400, 0)["compensatory"]
    table = table[table["interval"] == "full"]
    assert_allclose(table["tilt"], [0, 0.624, 1.296, 2.094, 3.237, 4.226], atol=5e-4)
    assert_allclose(table["plug_in"], [0.1845, 0.2059, 0.2317, 0.2634, 0.3055, 0.3350], atol=5e-5)
    # The reference values rest on random splits of their own.
    assert_allclose(table["estimate"], [0.184, 0.196, 0.213, 0.236, 0.268, 0.292], atol=0.008)


def test_one_school_captures_reading_egmm(students):
    audit = degenerate.audit(students, STAR_RULES, STAR)
    assert audit["degenerate_schools"][["school", "captures"]].to_numpy().tolist() == [[128068, False], [128068, True]]
    assert_allclose(audit["without_degenerate"]["egmm"], [0.1720, 0.1807, 0.172962, 0.1864], atol=5e-5)
    assert audit["without_degenerate"]["j"][2] == pytest.approx(127.2, abs=0.05)
    points = audit["fixed_points"].query("schools == 'all'")
    assert_allclose(points["estimate"], [-0.029, -0.021, 0.172, 0.173], atol=1e-3)
    assert list(points["attracting"]) == [True, False, True, True]
    fit = estimates.fit(cleaning.sample(students, "reading", STAR_RULES), STAR)
    assert any("EGMM is captured by school=128068" in warning for warning in fit.warnings)


def test_bounds_and_surrogates(fits):
    bounds = policy.bounds(fits, caps=[3, 4, 5], draws=0, step=0.4, seed=0)["bounds"]
    lower = [9.65638, 10.22428, 10.73870, 10.64254, 10.57905, 2.52942, 2.64301, 2.74590, 2.72666, 2.71397]
    upper = [np.inf, np.inf, 19.22833, 22.41898, 25.60963, np.inf, np.inf, 4.44392, 5.08209, 5.72025]
    assert_allclose(bounds[["lower", "upper"]], np.c_[lower, upper], rtol=0, atol=1e-5)
    surrogates = policy.surrogates(fits, "cell")["surrogates"]
    assert_allclose(surrogates["estimate"], [10.245, 11.356, 2.777, 2.965], atol=5e-4)
    assert_allclose(surrogates["reconstruction"], [11.30389, 11.30389, 2.96098, 2.96098], rtol=0, atol=1e-5)
    assert_allclose(surrogates["frontier_share"], 0.145747, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_fast_bounds_agree_with_cvxpy_on_the_data_and_on_a_draw(fits):
    staircase = policy.staircase(fits["citations"])
    fitted, named = staircase._fitted, list(policy.restrictions([3]).values())
    # This draw leaves some types so little weight that HiGHS, with its default settings, returns a false optimum.
    draw = multiplier.perturbations(fitted, 1, fits["citations"].n ** 0.05, 0)
    points = [(fitted.primitives, fitted.analysis.wald.estimate), *draw]
    for primitives, wald in points:
        geometry = Geometry.of(fitted.ladder, staircase._type_target, primitives)
        ends, handed_over = solve_bounds(geometry, wald, named)
        assert not handed_over.any()
        assert_allclose(ends, [solve_with_cvxpy(geometry, wald, one) for one in named], rtol=1e-6)


@pytest.mark.slow
def test_smooth_endpoint_has_the_spread_of_its_influence_function(fits):
    staircase = policy.staircase(fits["citations"])
    drawn = staircase.bounds(policy.restrictions([])["nonnegative"], draws=600, step=0.9)["lower_std_error"].iloc[0]
    assert drawn == pytest.approx(staircase.reconstruction().std_error, rel=3 / np.sqrt(2 * 600))


def test_six_groups_have_no_bounds_and_say_why(patents):
    fits = patent_estimates.fits(patents, ["citations"], {"groups": 6, "inference": PATENT})
    assert "gain is not positive" in policy.surrogates(fits, "cell")["absence"]["reason"][0]
    assert policy.bounds(fits, caps=[], draws=0, step=0.4, seed=0)["bounds"].empty


def test_the_journals_stata_layout_gives_the_same_sample(real_files, patents, tmp_path):
    frame = gmmlate.read(real_files["patent"]).drop(columns=["ind_year", "state_num"])
    frame.astype({"gau": str, "examiner": str}).astype({"gau": int}).to_stata(tmp_path / "j.dta", write_index=False)
    assert patent_cleaning.sample(patent_records.from_file(gmmlate.read(tmp_path / "j.dta")), PATENT_RULES).equals(
        patents
    )
