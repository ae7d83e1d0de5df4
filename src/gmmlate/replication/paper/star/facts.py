r"""What the report's prose says about STAR, the Tennessee class-size experiment with one instrument for each school.

Each *fact* becomes a macro in ``paper/studies/star/``. A text is used as ``\StarEgmm{}``, and a truth value as
``\IfStarRejects{if true}{if false}``. Every fact is defined in every run, even where the prose then does not print it.
A fact whose name ends in "Judged" says whether a simulation is large enough for the prose to draw a conclusion from it.

- EGMM is iterated efficient GMM. CS-ATE and EW-ATE average the schools' Wald estimates, by their compliers and equally.
- The *compensatory policy* sends a given ``share`` of new small-class places to the lower-scoring half of the schools.
  Its "naive" interval holds the weights fixed, the "full" one uses the whole influence function, and the "corrected"
  one also allows for few clusters.
- A *degenerate* school is one whose clustered variance vanishes at its own Wald estimate, as happens with one classroom
  in each arm. It *captures* EGMM if the iteration ends at that estimate, with all the weight on that school.
- The *audit* simulates samples of the real one's size, to check the standard errors and the size of the J test.

The paper is Chow and Kasahara (2026). ``published.printed`` has its numbers as text, by ids such as "se.egmm", and
``published.differing`` has the ids where ours differ. Both are empty unless the run has the real data and the paper's
specification. ``by_row`` turns a result table into a dictionary of its rows, and ``values_of`` does so for a table of
names and values.
"""

import math
from collections.abc import Sequence

import pandas as pd

from gmmlate.exhibits import number
from gmmlate.replication.frames import (
    EFFICIENT,
    ESTIMATOR_LABELS,
    Facts,
    Settings,
    Tables,
    by_row,
    proportion_error,
    records,
    values_of,
)
from gmmlate.replication.paper import specifications
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.star.figures import comparable_shares
from gmmlate.replication.paper.wording import (
    FEWEST_DRAWS,
    count_of,
    in_words,
    joined,
    part_of,
    percent,
    percent_range,
    standard_error_conventions,
    times,
    whole_number,
)

# The config numbers the grades from zero.
GRADES = ("kindergarten", "first grade", "second grade", "third grade")

# A sentence names up to this many schools or fixed points, and only counts any more.
MOST_NAMED = 3

# The prose puts a gap down to chance unless it exceeds this many standard errors or simulation errors.
ERRORS_ALLOWED = 2


def facts(results: Tables, sweeps: Sequence[pd.DataFrame], settings: Settings, published: Comparison) -> Facts:
    """Return all of STAR's facts, by the names of their macros.

    Args:
        results: The study's result tables, by the names of their files.
        sweeps: The table of each sweep of the study, which estimates it in other specifications.
        settings: The config's section ``star``, with the run's ``level`` under ``inference``.
        published: The paper's numbers, and which of them differ from ours.
    """
    level = settings["inference"]["level"]
    return {
        **_setting_facts(settings, published),
        **_caption_facts(published),
        **_sample_rule_facts(settings["sample"]),
        **_sample_size_facts(results["scalars"]),
        **_estimate_facts(results["estimators"], results["wald"], level),
        **_penalty_facts(comparable_shares(results)),
        **_policy_facts(results["compensatory"]),
        **_variance_component_facts(results["components"]),
        **_coverage_facts(results["coverage"], level),
        **_rescaled_coverage_facts(results, published, level),
        **_standard_error_facts(results["standard_errors"], published),
        **_degenerate_school_facts(results),
        **_egmm_without_degenerate_facts(results["without_degenerate"]),
        **_j_size_facts(results["j_size"], level),
        **_sweep_facts(results, sweeps, level),
    }


# The run and its sample.


def _setting_facts(settings: Settings, published: Comparison) -> Facts:
    """Return which data and conventions the run used, and how large its simulations are.

    The run's ``standing`` says whether an extract stood in for the data file, whether that file has the expected hash
    (``is_pinned``), and which keys of the config leave the paper's specification.
    """
    standing = published.standing
    inference = settings["inference"]
    has_papers_conventions = not any(key.startswith("star.inference.") for key in standing.changed_keys)
    formula = "our reading of the paper's formula" if has_papers_conventions else "this run's conventions"

    coverage_replications = settings["simulation"]["replications"]
    audit_replications = settings["audit"]["replications"]

    # The prose says that a replication draws "just" or "twice" as many students as the sample has.
    blocks = settings["simulation"]["blocks"]
    multiple_of_sample = "just" if blocks == 1 else times(blocks)

    return {
        "IfStarStandIn": standing.is_stand_in,
        "IfStarPinned": standing.is_pinned,
        "IfStarComparable": standing.is_comparable,
        "StarOutcome": settings["outcome"],
        "StarConventions": standard_error_conventions(inference),
        "StarFormula": formula,
        "IfStarPapersConventions": has_papers_conventions,
        "IfStarByClassroom": "classroom" in inference["cluster"],
        # Under the leverage correction, the J test takes another null distribution, which allows for few clusters.
        "IfStarChiSquare": inference["correction"] != "leverage",
        "StarSplits": count_of(settings["compensatory"]["splits"], "random split"),
        "StarReplications": whole_number(coverage_replications),
        "IfStarCoverageJudged": coverage_replications >= FEWEST_DRAWS,
        "StarBlocks": multiple_of_sample,
        "StarAuditReplications": whole_number(audit_replications),
        "IfStarAuditJudged": audit_replications >= FEWEST_DRAWS,
    }


def _caption_facts(published: Comparison) -> Facts:
    """Return a sentence for each table of the appendix, on whether its numbers match the published ones."""
    return {
        "StarAttritionAgreement": published.agreement_sentence("attrition.", "count.rows"),
        "StarRobustnessAgreement": published.agreement_sentence("estimate.", "math.", "reading.", "pre_switch."),
        "StarManyAgreement": published.agreement_sentence("many."),
    }


def _sample_rule_facts(rules: Settings) -> Facts:
    """Return the grades that the config's section ``star.sample`` keeps, and its other rules in their order."""
    dropped = []
    if rules["drop_movers"]:
        dropped.append("students who are seen in more than one school")

    fewest_rows = in_words(rules["min_rows"])
    fewest_in_arm = in_words(rules["min_per_arm"])
    dropped.append(f"schools with fewer than {fewest_rows} rows, or fewer than {fewest_in_arm} in an arm")
    dropped.append("a school's grades in which only one arm is seen")

    # A school with both arms has two classrooms already.
    if rules["min_classrooms"] > 2:
        fewest_classrooms = in_words(rules["min_classrooms"])
        dropped.append(f"schools with fewer than {fewest_classrooms} classrooms")
    if rules["exclude_schools"]:
        excluded = count_of(len(rules["exclude_schools"]), "school")
        dropped.append(f"{excluded} that the config names")
    if rules["pre_switch"]:
        dropped.append("a student's years from the first change of class type on")

    grades = [GRADES[grade] for grade in sorted(rules["grades"])]
    all_but_last_rule = "; ".join(dropped[:-1])
    return {
        "StarGrades": joined(grades),
        "StarRules": f"{all_but_last_rule}; and {dropped[-1]}",
    }


def _sample_size_facts(scalars: pd.DataFrame) -> Facts:
    """Return the numbers of student-years, students, classrooms and schools."""
    counts = values_of(scalars)
    classrooms_per_school = round(counts["classrooms"] / counts["schools"])
    return {
        "StarRows": whole_number(counts["rows"]),
        "StarStudents": whole_number(counts["students"]),
        "StarClassrooms": whole_number(counts["classrooms"]),
        "StarSchools": whole_number(counts["schools"]),
        "StarClassroomsPerSchool": in_words(classrooms_per_school),
    }


# The estimates.


def _estimate_facts(estimators: pd.DataFrame, wald: pd.DataFrame, level: float) -> Facts:
    """Return the range of the schools' Wald estimates, the main table's estimates, and the verdict of EGMM's J test."""
    rows = by_row(estimators, "estimator")
    tsls_estimate = rows["2sls"]["estimate"]
    egmm = rows["egmm"]

    has_egmm = not math.isnan(egmm["estimate"])
    # A captured EGMM has an estimate, and no standard error.
    is_captured = has_egmm and math.isnan(egmm["std_error"])

    relative_gap = abs((egmm["estimate"] - tsls_estimate) / tsls_estimate)
    direction = "less" if egmm["estimate"] < tsls_estimate else "more"

    # Where the main table has a dash, its caption must explain it.
    lacks_std_error = any(math.isnan(row["std_error"]) for row in rows.values())
    lacks_j_test = any(math.isnan(rows[name]["j_stat"]) for name in EFFICIENT)

    return {
        "StarWaldMin": number(wald["estimate"].min(), 2),
        "StarWaldMax": number(wald["estimate"].max(), 2),
        "StarTsls": number(tsls_estimate),
        "IfStarEgmm": has_egmm,
        "IfStarEgmmCaptured": is_captured,
        "IfStarGaps": lacks_std_error or lacks_j_test,
        "StarEgmm": number(egmm["estimate"]),
        "StarGap": f"{percent(relative_gap)} {direction}",
        "StarCs": number(rows["cs_ate"]["estimate"]),
        "StarEw": number(rows["ew_ate"]["estimate"]),
        "IfStarTested": not math.isnan(egmm["j_pvalue"]),
        "IfStarRejects": egmm["j_pvalue"] < 1 - level,
    }


def _penalty_facts(schools: pd.DataFrame) -> Facts:
    """Return how EGMM's weighting of the schools goes with their residual variance and their instruments' strength.

    A school's ``strength`` is log₂ of its 2SLS share over an equal share. Its ``penalty`` is log₂ of its EGMM ``share``
    over its 2SLS share. The paper calls the two "nearly orthogonal", and the test of that below is our own.
    """
    share_correlation = schools["share"].corr(schools["residual_variance"])

    strength = schools["strength"]
    penalty = schools["penalty"]
    correlation = strength.corr(penalty)
    rank_correlation = strength.rank().corr(penalty.rank())

    # Between independent variables, a correlation has a standard error of about one over the root of the count.
    errors_from_zero = abs(correlation) * math.sqrt(len(schools))

    return {
        "IfStarPenalty": not schools.empty,
        "StarPenaltySchools": in_words(len(schools)),
        "StarPenaltyCorrelation": number(share_correlation, 2),
        "StarDistortionCorrelation": number(correlation, 2),
        "StarDistortionRanks": number(rank_correlation, 2),
        "StarDistortionExplained": percent(correlation**2),
        "IfStarOrthogonal": bool(errors_from_zero < ERRORS_ALLOWED),
    }


def _policy_facts(compensatory: pd.DataFrame) -> Facts:
    """Return the compensatory policy's gain at the smallest and the largest share.

    The table has a row for each share and interval. The ``estimate`` is cross-fitted over halves of each school's
    students, and ``plug_in`` is not. ``incomplete_halves`` counts the halves that lacked an arm.
    """
    rows = records(compensatory.sort_values("share"))
    first = rows[0]
    last = rows[-1]
    return {
        "IfStarIncomplete": first["incomplete_halves"] > 0,
        "StarIncomplete": times(first["incomplete_halves"]),
        "IfStarSeveralShares": first["share"] < last["share"],
        "StarFirstShare": percent(first["share"]),
        "StarLastShare": percent(last["share"]),
        "StarFirstGain": number(first["estimate"]),
        "StarLastGain": number(last["estimate"]),
        "StarLastPlugIn": number(last["plug_in"]),
        "IfStarGainRises": last["estimate"] > first["estimate"],
    }


# The simulations.


def _variance_component_facts(components: pd.DataFrame) -> Facts:
    """Return the variances of the simulations' shocks. A cohort is a grade in a school."""
    variances = values_of(components)
    return {
        "StarVarianceStudent": number(variances["student"]),
        "StarVarianceClassroom": number(variances["classroom"]),
        "StarVarianceCohort": number(variances["cohort"]),
        "StarVarianceOwn": number(variances["idiosyncratic"]),
    }


def _shares_short_of_level(rates: pd.Series, level: float, replications: int) -> str:
    """Return at how many of the policy's shares the coverage is too low, as in "two of the six shares"."""
    lowest_by_chance = level - ERRORS_ALLOWED * proportion_error(level, replications)
    is_short = rates < lowest_by_chance
    return part_of(is_short.sum(), len(rates), "share")


def _coverage_facts(coverage: pd.DataFrame, level: float) -> Facts:
    """Return how often the policy's three intervals cover, and why the corrected one fails where it covers least.

    The table has a row for each share and interval. ``bias`` and ``std_dev`` are those of the simulated estimates.
    """
    rates = coverage.pivot(index="share", columns="interval", values="coverage")
    at_largest_share = rates.iloc[-1]
    replications = coverage["replications"].min()

    corrected = coverage[coverage["interval"] == "corrected"]
    worst = corrected.nsmallest(1, "coverage").iloc[0]

    return {
        "StarNaiveCoverage": percent_range(rates["naive"]),
        "StarFullCoverage": percent_range(rates["full"]),
        "StarCorrectedCoverage": percent_range(rates["corrected"]),
        "StarFullShort": _shares_short_of_level(rates["full"], level, replications),
        "StarCorrectedShort": _shares_short_of_level(rates["corrected"], level, replications),
        "StarWorstShare": percent(worst["share"]),
        "StarWorstRatio": percent(worst["mean_std_error"] / worst["std_dev"]),
        "StarWorstBias": percent(abs(worst["bias"]) / worst["std_dev"]),
        "IfStarFullBetter": bool(at_largest_share["full"] > at_largest_share["naive"]),
    }


def _rescaled_coverage_facts(results: Tables, published: Comparison, level: float) -> Facts:
    """Return how often the full interval would cover with standard errors of the size that the paper prints.

    With equal places for all schools the policy is the EW-ATE. So each simulated standard error is multiplied by the
    ``ratio`` of the EW-ATE's published standard error to ours. The table has no rows in a variant of the paper's run.
    """
    rescaled = results["coverage_rescaled"]
    replications = results["coverage"]["replications"].min()
    ew_ate = by_row(results["estimators"], "estimator")["ew_ate"]
    return {
        "IfStarRescaled": not rescaled.empty and "se.ew_ate" in published.differing,
        "StarPublishedEw": published.printed.get("se.ew_ate", ""),
        "StarOurEw": number(ew_ate["std_error"], 4),
        # Every row has the same ratio. Taking the maximum also works, as NaN, where there are no rows.
        "StarRescaling": number(float(rescaled["ratio"].max()), 2),
        "StarRescaledCoverage": percent_range(rescaled["coverage"]),
        "StarRescaledShort": _shares_short_of_level(rescaled["coverage"], level, replications),
    }


def _standard_error_facts(standard_errors: pd.DataFrame, published: Comparison) -> Facts:
    """Return how our standard errors and the published ones compare with each other, and with the audit's benchmark.

    The benchmark is each estimator's standard deviation over the simulated samples. The table has a row for each
    estimator. Its ``std_error`` is ours in the data, ``corrected`` adds the leverage correction, and the two
    ``median_`` columns are their medians in the simulation.
    """
    table = standard_errors.set_index("estimator")
    ours = table["std_error"]
    benchmark = table["std_dev"]

    # A run that is not compared with the paper has no published values, and then none of them differs.
    printed = {name: float(published.printed.get(f"se.{name}", "nan")) for name in table.index}
    theirs = pd.Series(printed)
    differs = pd.Series({name: f"se.{name}" in published.differing for name in table.index})

    theirs_is_nearer = (theirs - benchmark).abs() < (ours - benchmark).abs()
    ratios_to_ours = theirs / ours
    gaps_to_corrected = (theirs - table["corrected"]).abs()
    # These two are the Representativeness Targeting (RT) estimates. A small gap suggests that the paper's standard
    # errors for them carry a small-sample correction.
    largest_rt_gap = gaps_to_corrected[["cs_ate", "ew_ate"]].max()

    return {
        "IfStarErrorsDiffer": bool(differs.any()),
        # The paper prints EGMM's standard error again in its table on many instruments.
        "IfStarErrorRepeated": "many.egmm.se" in published.differing,
        "StarPlainRatio": percent_range(table["median_std_error"] / benchmark),
        "StarCorrectedRatio": percent_range(table["median_corrected"] / benchmark),
        "StarErrorsDiffer": _estimators_where(differs),
        "StarErrorCount": count_of(differs.sum(), "standard error"),
        "StarPublishedRatio": percent_range(ratios_to_ours[differs]),
        "StarNearerPublished": _estimators_where(differs & theirs_is_nearer),
        "StarNearerOurs": _estimators_where(differs & ~theirs_is_nearer),
        "StarCorrectedDistance": number(largest_rt_gap, 4),
    }


def _estimators_where(holds: pd.Series) -> str:
    """Return a list in prose of the estimators for which something holds. ``holds`` is indexed by their names."""
    return joined(ESTIMATOR_LABELS[name] for name in holds.index[holds])


def _j_size_facts(j_size: pd.DataFrame, level: float) -> Facts:
    """Return how often EGMM's J test rejects a true null, and whether the data reject against that distribution."""
    test = by_row(j_size, "estimator")["egmm"]
    nominal_size = 1 - level
    highest_by_chance = nominal_size + ERRORS_ALLOWED * test["mc_error"]
    return {
        "StarSize": percent(test["rejection"]),
        "IfStarOversized": test["rejection"] > highest_by_chance,
        "StarSimulatedP": number(test["simulated_p"]),
        "IfStarStillRejects": test["simulated_p"] < nominal_size,
    }


# The degenerate schools.


def _degenerate_school_facts(results: Tables) -> Facts:
    """Return which schools are degenerate, and for which scores one of them captures EGMM."""
    # A school is listed once for each score in which it is degenerate.
    degenerate = results["degenerate_schools"]
    schools = degenerate.drop_duplicates("school")
    is_single = len(schools) == 1

    # The column "captures" says whether the school captures EGMM for that score.
    captors = degenerate[degenerate["captures"].astype(bool)]
    sentences = [_capture_sentence(outcome, captors, results["fixed_points"]) for outcome in ("reading", "math")]

    return {
        "IfStarDegenerate": not schools.empty,
        "StarDegenerate": _schools_in_prose(schools),
        "StarDegenerateThem": "that school" if is_single else "those schools",
        "StarDegenerateSchools": "the school" if is_single else "the schools",
        "IfStarCaptured": bool(results["robustness"]["captured"].any()),
        "IfStarHasCaptive": not captors.empty,
        "StarCaptives": joined(captors["outcome"]),
        "StarCaptures": " ".join(sentences),
    }


def _schools_in_prose(schools: pd.DataFrame) -> str:
    """Return a few schools with their sizes, as in "school 128068, with 30 rows in two classrooms", or count many."""
    if len(schools) > MOST_NAMED:
        return count_of(len(schools), "school")

    descriptions = []
    for row in records(schools):
        classrooms = count_of(row["classrooms"], "classroom")
        descriptions.append(f"school {row['school']}, with {row['rows']} rows in {classrooms}")
    return joined(descriptions)


def _capture_sentence(outcome: str, captors: pd.DataFrame, fixed_points: pd.DataFrame) -> str:
    """Return a sentence on where the EGMM iteration ends for one score, "reading" or "math"."""
    outcome_captors = records(captors[captors["outcome"] == outcome])
    if outcome_captors:
        captor = outcome_captors[0]
        wald = number(captor["wald"], 4)
        return f"For {outcome}, school {captor['school']} captures EGMM, which is then its Wald estimate of {wald}."

    # Each row is a fixed point of the iteration, for one score and either "all" schools or those "without" the
    # degenerate ones. "reached" marks the one at which the iteration from 2SLS ends.
    is_of_outcome = fixed_points["outcome"] == outcome
    has_all_schools = fixed_points["schools"] == "all"
    unreached = fixed_points["estimate"][is_of_outcome & has_all_schools & ~fixed_points["reached"]]

    sentence = f"For {outcome}, no school captures the iteration that starts from 2SLS"
    if not unreached.empty:
        sentence += f", but the iteration has {count_of(len(unreached), 'other fixed point')}"
        if len(unreached) <= MOST_NAMED:
            values = joined(number(point) for point in unreached)
            sentence += f", at {values}"
    return f"{sentence}."


def _egmm_without_degenerate_facts(estimates: pd.DataFrame) -> Facts:
    """Return EGMM for each score with and without the degenerate schools, as in "StarMathWithout".

    A score's first row has all schools, and its second leaves those out. Without such a school there is only the first.
    """
    egmm_facts: Facts = {}
    for outcome, rows in estimates.groupby("outcome"):
        score = str(outcome).title()
        egmm_facts[f"Star{score}With"] = number(rows["egmm"].iloc[0], 4)
        egmm_facts[f"Star{score}Without"] = number(rows["egmm"].iloc[-1], 4)
    return egmm_facts


# The paper's conclusions.


def _sweep_facts(results: Tables, sweeps: Sequence[pd.DataFrame], level: float) -> Facts:
    """Return in how many specifications all efficient estimates are below 2SLS, and in how many the J test rejects."""
    # Each estimator has a table with a row for each specification. Without a sweep, the run's own is the only one.
    by_estimator = specifications.by_estimator(results, sweeps)
    tsls = by_estimator["2sls"]["estimate"]
    efficient = pd.DataFrame({name: by_estimator[name]["estimate"] for name in EFFICIENT})

    is_below_tsls = efficient.lt(tsls, axis="index")
    all_are_below = is_below_tsls.all(axis="columns")
    rejects = by_estimator["egmm"]["j_pvalue"] < 1 - level
    return {
        "StarOrderHolds": specifications.how_many(all_are_below),
        "StarSweepRejects": specifications.how_many(rejects),
    }
