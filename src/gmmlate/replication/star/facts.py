"""What the report's prose says about STAR."""

import pandas as pd

from gmmlate.exhibits import number
from gmmlate.replication.frames import (
    EFFICIENT,
    NAMES,
    Facts,
    Settings,
    Tables,
    by_row,
    proportion_error,
    records,
    values_of,
)
from gmmlate.replication.paper.wording import (
    STAND_IN_MARK,
    conventions,
    count,
    counted,
    joined,
    part_of,
    percent,
    span,
    times,
)
from gmmlate.replication.star.estimates import TARGETS


def facts(results: Tables, settings: Settings, printed: dict[str, float], *, is_stand_in: bool) -> Facts:
    level, errors = settings["inference"]["level"], results["standard_errors"].set_index("estimator")
    return {
        "IfStarStandIn": is_stand_in,
        "StarMark": STAND_IN_MARK * is_stand_in,
        "StarOutcome": settings["outcome"],
        "StarConventions": conventions(settings["inference"]),
        "IfStarChiSquare": settings["inference"]["correction"] != "leverage",
        "StarSplits": counted(settings["compensatory"]["splits"], "random split"),
        "StarReplications": count(settings["simulation"]["replications"]),
        "StarBlocks": times(settings["simulation"]["blocks"]),
        "StarAuditReplications": count(settings["audit"]["replications"]),
        **_headline(results, level),
        **_policy(results["compensatory"]),
        **_coverage(results["coverage"], values_of(results["components"]), level),
        **_standard_errors(errors, pd.Series(printed, errors.index, dtype=float)),
        **_degenerate(results),
        **_size(by_row(results["j_size"], "estimator")["egmm"], level),
    }


def _headline(results: Tables, level: float) -> Facts:
    rows, counts = by_row(results["estimators"], "estimator"), values_of(results["scalars"])
    penalty = results["penalty"]
    tsls, egmm = rows["2sls"]["estimate"], rows["egmm"]["estimate"]
    gap = f", which is {percent(abs((egmm - tsls) / tsls))} {'less' if egmm < tsls else 'more'}"
    return {
        **{f"Star{name.title()}": count(counts[name]) for name in ("rows", "students", "classrooms", "schools")},
        "StarClassroomsPerSchool": count(counts["classrooms"] / counts["schools"]),
        "StarWaldMin": number(results["wald"]["estimate"].min(), 2),
        "StarWaldMax": number(results["wald"]["estimate"].max(), 2),
        "StarTsls": number(tsls),
        "StarEgmm": number(egmm),
        "StarGap": "" if pd.isna(egmm) else gap,
        "StarCs": number(rows["cs_ate"]["estimate"]),
        "StarEw": number(rows["ew_ate"]["estimate"]),
        "IfStarRejects": bool(results["estimators"]["j_pvalue"].max() < 1 - level),
        "StarPenaltyCorrelation": number(penalty["share"].corr(penalty["residual_variance"]), 2),
        "StarDistortionRanks": number(penalty["strength"].rank().corr(penalty["penalty"].rank()), 2),
        "StarDistortionCorrelation": number(penalty["strength"].corr(penalty["penalty"]), 2),
    }


def _policy(table: pd.DataFrame) -> Facts:
    first, *_, last = records(table.sort_values("share"))
    return {
        "IfStarIncomplete": first["incomplete_halves"] > 0,
        "StarIncomplete": times(first["incomplete_halves"]),
        "StarFirstShare": percent(first["share"]),
        "StarLastShare": percent(last["share"]),
        "StarFirstGain": number(first["estimate"]),
        "StarLastGain": number(last["estimate"]),
        "StarLastPlugIn": number(last["plug_in"]),
        "IfStarGainRises": last["estimate"] > first["estimate"],
    }


def _coverage(table: pd.DataFrame, components: dict[str, float], level: float) -> Facts:
    rates = table.pivot(index="share", columns="interval", values="coverage")
    short = (rates < level - 2 * proportion_error(level, table["replications"].min())).sum()
    worst = table[table["interval"] == "corrected"].nsmallest(1, "coverage").iloc[0]
    found: Facts = {
        "StarWorstShare": percent(worst["share"]),
        "StarWorstRatio": percent(worst["mean_std_error"] / worst["std_dev"]),
        "StarWorstBias": percent(abs(worst["bias"]) / worst["std_dev"]),
        **{f"StarVariance{name.title()}": number(components[name]) for name in ("student", "classroom", "cohort")},
        "StarVarianceOwn": number(components["idiosyncratic"]),
        "StarNaiveFirst": percent(rates["naive"].iloc[0], 1),
        "StarNaiveLast": percent(rates["naive"].iloc[-1], 1),
        "StarBias": number(max(table["bias"], key=abs)),
        "IfStarFullBetter": bool(rates["full"].iloc[-1] > rates["naive"].iloc[-1]),
    }
    for name in ("Full", "Corrected"):
        found[f"Star{name}Coverage"] = span(rates[name.lower()], 1)
        found[f"IfStar{name}Falls"] = bool(short[name.lower()])
        found[f"Star{name}Short"] = part_of(short[name.lower()], len(rates), "share")
    return found


def _standard_errors(table: pd.DataFrame, printed: pd.Series) -> Facts:
    differs = (printed - table["std_error"]).abs() > 0.0005
    is_nearer = (printed - table["std_dev"]).abs() < (table["std_error"] - table["std_dev"]).abs()

    def named(rows: pd.Series) -> str:
        return joined(NAMES[name] for name in table.index[rows])

    return {
        "IfStarComparable": bool(differs.any()),
        "StarPlainRatio": span(table["median_std_error"] / table["std_dev"]),
        "StarCorrectedRatio": span(table["median_corrected"] / table["std_dev"]),
        "StarErrorsDiffer": named(differs),
        "StarErrorCount": counted(differs.sum(), "standard error"),
        "StarPublishedRatio": span((printed / table["std_error"])[differs]),
        "StarNearerPublished": named(differs & is_nearer),
        "StarNearerOurs": named(differs & ~is_nearer),
        "StarCorrectedDistance": number((printed - table["corrected"]).abs()[list(TARGETS)].max(), 4),
    }


def _degenerate(results: Tables) -> Facts:
    schools, points, estimates = results["degenerate_schools"], results["fixed_points"], results["without_degenerate"]
    described = schools.drop_duplicates("school")
    found: Facts = {
        "IfStarDegenerate": bool(len(schools)),
        "IfStarCaptured": bool(results["robustness"]["captured"].any()),
        "StarDegenerate": joined(
            f"school {row['school']}, with {row['rows']} rows in {counted(row['classrooms'], 'classroom')}"
            for row in records(described)
        ),
        "StarCaptives": joined(schools.loc[schools["captures"].astype(bool), "outcome"]),
        "IfStarHasCaptive": bool(schools["captures"].any()),
        "IfStarOrderHolds": bool(estimates[EFFICIENT].lt(estimates["2sls"], axis=0).to_numpy().all()),
    }
    sentences = []
    for outcome in ("reading", "math"):
        egmm = estimates.loc[estimates["outcome"] == outcome, "egmm"]
        found[f"Star{outcome.title()}With"] = number(egmm.iloc[0], 4)
        found[f"Star{outcome.title()}Without"] = number(egmm.iloc[-1], 4)
        captors = schools[(schools["outcome"] == outcome) & schools["captures"].astype(bool)]
        others = points[(points["outcome"] == outcome) & (points["schools"] == "all") & ~points["reached"]]
        if len(captors):
            sentences.append(
                f"For {outcome} the iteration from 2SLS ends there: EGMM is the Wald estimate of school "
                f"{captors['school'].iloc[0]}, {number(captors['wald'].iloc[0], 6)}, with all the weight on it."
            )
        elif len(others):
            where = joined(map(number, others["estimate"]))
            sentences.append(f"For {outcome} the iteration is not captured, but it has other fixed points, at {where}.")
    return found | {"StarCaptures": " ".join(sentences)}


def _size(test: dict[str, float], level: float) -> Facts:
    return {
        "StarSize": percent(test["rejection"]),
        "IfStarOversized": test["rejection"] > 1 - level + 2 * test["mc_error"],
        "StarSimulatedP": number(test["simulated_p"]),
        "IfStarStillRejects": test["simulated_p"] < 1 - level,
    }
