"""What the report's prose says about STAR."""

import math
from collections.abc import Sequence

import pandas as pd

from gmmlate.exhibits import number
from gmmlate.replication.frames import (
    EFFICIENT,
    NAMES,
    Facts,
    Row,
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
    conventions,
    count,
    counted,
    joined,
    part_of,
    percent,
    span,
    times,
    words,
)

GRADES = ("kindergarten", "first grade", "second grade", "third grade")
# A sentence names up to this many schools or fixed points, and counts more.
MOST_NAMED = 3


def facts(results: Tables, sweeps: Sequence[pd.DataFrame], settings: Settings, published: Comparison) -> Facts:
    inference, standing = settings["inference"], published.standing
    level = inference["level"]
    has_papers_conventions = not any(key.startswith("star.inference.") for key in standing.changed)
    return {
        "IfStarStandIn": standing.is_stand_in,
        "IfStarPinned": standing.is_pinned,
        "IfStarComparable": standing.is_comparable,
        "StarOutcome": settings["outcome"],
        "StarConventions": conventions(inference),
        "StarFormula": "our reading of the paper's formula" if has_papers_conventions else "this run's conventions",
        "IfStarPapersConventions": has_papers_conventions,
        "IfStarByClassroom": "classroom" in inference["cluster"],
        "IfStarChiSquare": inference["correction"] != "leverage",
        "StarSplits": counted(settings["compensatory"]["splits"], "random split"),
        "StarReplications": count(settings["simulation"]["replications"]),
        "IfStarCoverageJudged": settings["simulation"]["replications"] >= FEWEST_DRAWS,
        "StarBlocks": "just" if settings["simulation"]["blocks"] == 1 else times(settings["simulation"]["blocks"]),
        "StarAuditReplications": count(settings["audit"]["replications"]),
        "IfStarAuditJudged": settings["audit"]["replications"] >= FEWEST_DRAWS,
        "StarAttritionAgreement": published.agreement("attrition.", "count.rows"),
        "StarRobustnessAgreement": published.agreement("estimate.", "math.", "reading.", "pre_switch."),
        "StarManyAgreement": published.agreement("many."),
        **_sample_rules(settings["sample"]),
        **_headline(results, level),
        **_penalty(comparable_shares(results)),
        **_policy(results["compensatory"]),
        **_components(values_of(results["components"])),
        **_coverage(results["coverage"], level),
        **_rescaled(results, published, level),
        **_standard_errors(results["standard_errors"].set_index("estimator"), published),
        **_degenerate(results),
        **_size(by_row(results["j_size"], "estimator")["egmm"], level),
        **_across_specifications(specifications.by_estimator(results, sweeps), level),
    }


def _sample_rules(rules: Settings) -> Facts:
    """Return the rules of ``cleaning.sample`` in words, and in its order."""
    dropped = ["students who are seen in more than one school"] if rules["drop_movers"] else []
    fewest_rows, fewest_in_arm = words(rules["min_rows"]), words(rules["min_per_arm"])
    dropped.append(f"schools with fewer than {fewest_rows} rows, or fewer than {fewest_in_arm} in an arm")
    dropped.append("a school's grades in which only one arm is seen")
    # A school with both arms has two classrooms already.
    if rules["min_classrooms"] > 2:
        dropped.append(f"schools with fewer than {words(rules['min_classrooms'])} classrooms")
    if rules["exclude_schools"]:
        dropped.append(f"{counted(len(rules['exclude_schools']), 'school')} that the config names")
    if rules["pre_switch"]:
        dropped.append("a student's years from the first change of class type on")
    grades = sorted(rules["grades"])
    return {
        "StarGrades": joined(GRADES[grade] for grade in grades),
        "StarRules": f"{'; '.join(dropped[:-1])}; and {dropped[-1]}",
    }


def _headline(results: Tables, level: float) -> Facts:
    rows, counts = by_row(results["estimators"], "estimator"), values_of(results["scalars"])
    tsls, egmm = rows["2sls"]["estimate"], rows["egmm"]["estimate"]
    family = results["estimators"].set_index("estimator")
    return {
        **{f"Star{name.title()}": count(counts[name]) for name in ("rows", "students", "classrooms", "schools")},
        "StarClassroomsPerSchool": words(round(counts["classrooms"] / counts["schools"])),
        "StarWaldMin": number(results["wald"]["estimate"].min(), 2),
        "StarWaldMax": number(results["wald"]["estimate"].max(), 2),
        "StarTsls": number(tsls),
        "IfStarEgmm": not math.isnan(egmm),
        "IfStarEgmmCaptured": not math.isnan(egmm) and math.isnan(rows["egmm"]["std_error"]),
        "IfStarGaps": bool(family["std_error"].isna().any() or family["j_stat"][EFFICIENT].isna().any()),
        "StarEgmm": number(egmm),
        "StarGap": f"{percent(abs((egmm - tsls) / tsls))} {'less' if egmm < tsls else 'more'}",
        "StarCs": number(rows["cs_ate"]["estimate"]),
        "StarEw": number(rows["ew_ate"]["estimate"]),
        "IfStarTested": not math.isnan(rows["egmm"]["j_pvalue"]),
        "IfStarRejects": rows["egmm"]["j_pvalue"] < 1 - level,
    }


def _penalty(table: pd.DataFrame) -> Facts:
    correlation = table["strength"].corr(table["penalty"])
    return {
        "IfStarPenalty": not table.empty,
        "StarPenaltySchools": words(len(table)),
        "StarPenaltyCorrelation": number(table["share"].corr(table["residual_variance"]), 2),
        "StarDistortionCorrelation": number(correlation, 2),
        "StarDistortionRanks": number(table["strength"].rank().corr(table["penalty"].rank()), 2),
        "StarDistortionExplained": percent(correlation**2),
        # Between independent variables, a correlation has a standard error of about one over the root of the count.
        "IfStarOrthogonal": bool(abs(correlation) * math.sqrt(len(table)) < 2),
    }


def _policy(table: pd.DataFrame) -> Facts:
    first, *_, last = records(table.sort_values("share"))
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


def _components(variances: dict[str, float]) -> Facts:
    titles = {"student": "Student", "classroom": "Classroom", "cohort": "Cohort", "idiosyncratic": "Own"}
    return {f"StarVariance{title}": number(variances[name]) for name, title in titles.items()}


def _short_of_nominal(rates: pd.Series, level: float, replications: int) -> str:
    """Return at how many shares the coverage is more than two simulation errors below the level."""
    is_short = rates < level - 2 * proportion_error(level, replications)
    return part_of(is_short.sum(), len(rates), "share")


def _coverage(table: pd.DataFrame, level: float) -> Facts:
    rates = table.pivot(index="share", columns="interval", values="coverage")
    replications = table["replications"].min()
    worst = table[table["interval"] == "corrected"].nsmallest(1, "coverage").iloc[0]
    return {
        **{f"Star{name.title()}Coverage": span(rates[name]) for name in ("naive", "full", "corrected")},
        "StarFullShort": _short_of_nominal(rates["full"], level, replications),
        "StarCorrectedShort": _short_of_nominal(rates["corrected"], level, replications),
        "StarWorstShare": percent(worst["share"]),
        "StarWorstRatio": percent(worst["mean_std_error"] / worst["std_dev"]),
        "StarWorstBias": percent(abs(worst["bias"]) / worst["std_dev"]),
        "IfStarFullBetter": bool(rates["full"].iloc[-1] > rates["naive"].iloc[-1]),
    }


def _rescaled(results: Tables, published: Comparison, level: float) -> Facts:
    table = results["coverage_rescaled"]
    return {
        "IfStarRescaled": not table.empty and "se.ew_ate" in published.differing,
        "StarPublishedEw": published.printed.get("se.ew_ate", ""),
        "StarOurEw": number(by_row(results["estimators"], "estimator")["ew_ate"]["std_error"], 4),
        "StarRescaling": number(float(table["ratio"].max()), 2),
        "StarRescaledCoverage": span(table["coverage"]),
        "StarRescaledShort": _short_of_nominal(table["coverage"], level, results["coverage"]["replications"].min()),
    }


def _standard_errors(table: pd.DataFrame, published: Comparison) -> Facts:
    printed = pd.Series({name: float(published.printed.get(f"se.{name}", "nan")) for name in table.index})
    differs = pd.Series({name: f"se.{name}" in published.differing for name in table.index})
    is_nearer = (printed - table["std_dev"]).abs() < (table["std_error"] - table["std_dev"]).abs()

    def named(rows: pd.Series) -> str:
        return joined(NAMES[name] for name in table.index[rows])

    return {
        "IfStarErrorsDiffer": bool(differs.any()),
        "IfStarErrorRepeated": "many.egmm.se" in published.differing,
        "StarPlainRatio": span(table["median_std_error"] / table["std_dev"]),
        "StarCorrectedRatio": span(table["median_corrected"] / table["std_dev"]),
        "StarErrorsDiffer": named(differs),
        "StarErrorCount": counted(differs.sum(), "standard error"),
        "StarPublishedRatio": span((printed / table["std_error"])[differs]),
        "StarNearerPublished": named(differs & is_nearer),
        "StarNearerOurs": named(differs & ~is_nearer),
        "StarCorrectedDistance": number((printed - table["corrected"]).abs()[["cs_ate", "ew_ate"]].max(), 4),
    }


def _degenerate(results: Tables) -> Facts:
    schools, estimates = results["degenerate_schools"], results["without_degenerate"]
    captors = schools[schools["captures"].astype(bool)]
    distinct = records(schools.drop_duplicates("school"))
    if len(distinct) > MOST_NAMED:
        described = counted(len(distinct), "school")
    else:
        described = joined(
            f"school {row['school']}, with {row['rows']} rows in {counted(row['classrooms'], 'classroom')}"
            for row in distinct
        )
    facts: Facts = {
        "IfStarDegenerate": bool(distinct),
        "StarDegenerate": described,
        "StarDegenerateThem": "that school" if len(distinct) == 1 else "those schools",
        "StarDegenerateSchools": "the school" if len(distinct) == 1 else "the schools",
        "IfStarCaptured": bool(results["robustness"]["captured"].any()),
        "IfStarHasCaptive": not captors.empty,
        "StarCaptives": joined(captors["outcome"]),
        "StarCaptures": " ".join(
            _capture(outcome, captors, results["fixed_points"]) for outcome in ("reading", "math")
        ),
    }
    for outcome, rows in estimates.groupby("outcome"):
        facts[f"Star{str(outcome).title()}With"] = number(rows["egmm"].iloc[0], 4)
        facts[f"Star{str(outcome).title()}Without"] = number(rows["egmm"].iloc[-1], 4)
    return facts


def _capture(outcome: str, captors: pd.DataFrame, points: pd.DataFrame) -> str:
    """Return a sentence on where the EGMM iteration ends for one score."""
    for captor in records(captors[captors["outcome"] == outcome]):
        wald = number(captor["wald"], 4)
        return f"For {outcome}, school {captor['school']} captures EGMM, which is then its Wald estimate of {wald}."
    others = points["estimate"][(points["outcome"] == outcome) & (points["schools"] == "all") & ~points["reached"]]
    sentence = f"For {outcome}, no school captures the iteration that starts from 2SLS"
    if others.empty:
        return f"{sentence}."
    where = f", at {joined(map(number, others))}" if len(others) <= MOST_NAMED else ""
    return f"{sentence}, but the iteration has {counted(len(others), 'other fixed point')}{where}."


def _size(test: Row, level: float) -> Facts:
    return {
        "StarSize": percent(test["rejection"]),
        "IfStarOversized": test["rejection"] > 1 - level + 2 * test["mc_error"],
        "StarSimulatedP": number(test["simulated_p"]),
        "IfStarStillRejects": test["simulated_p"] < 1 - level,
    }


def _across_specifications(by_estimator: Tables, level: float) -> Facts:
    efficient = pd.DataFrame({name: by_estimator[name]["estimate"] for name in EFFICIENT})
    are_smaller = efficient.lt(by_estimator["2sls"]["estimate"], axis=0).all(axis=1)
    return {
        "StarOrderHolds": specifications.how_many(are_smaller),
        "StarSweepRejects": specifications.how_many(by_estimator["egmm"]["j_pvalue"] < 1 - level),
    }
