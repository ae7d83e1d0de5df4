"""What the report's prose says about patents."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmlate.exhibits import escape, number, p_value
from gmmlate.replication import scales
from gmmlate.replication.frames import (
    ESTIMATORS,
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
from gmmlate.replication.paper.wording import (
    FEWEST_DRAWS,
    conventions,
    count,
    counted,
    joined,
    level_text,
    part_of,
    percent,
    span,
    words,
)
from gmmlate.replication.patent import labels
from gmmlate.replication.patent.published import PUBLISHED
from gmmlate.replication.patent.simulation import preferred_step

# The prose names these only where the policy can be evaluated.
POLICY_NUMBERS = (
    *("Frontier", "Surrogate", "SurrogateError", "Reconstruction", "Lower", "Limit", "FailedDraws"),
    *("StepLow", "StepHigh", "SmoothError", "DrawnError", "CellSurrogate", "PooledSurrogate"),
)
POLICY_CHOICES = ("Positive", "CheckRejects", "TypesNegative", "Unstable")


def facts(results: Tables, sweeps: Sequence[pd.DataFrame], settings: Settings, published: Comparison) -> Facts:
    size = 1 - settings["inference"]["level"]
    has_policy = results["absence"].empty
    no_policy: Facts = {f"Patent{name}": "" for name in POLICY_NUMBERS}
    no_policy |= {f"IfPatent{name}": False for name in POLICY_CHOICES}
    return {
        "IfPatentStandIn": published.standing.is_stand_in,
        "IfPatentPinned": published.standing.is_pinned,
        "PatentEstimatorsAgreement": published.agreement("estimate.", "se.", "j.", "p.", "total.rows", "total.exam"),
        "PatentGroupsAgreement": published.agreement("group", "total."),
        "PatentMonotonicityAgreement": published.agreement("monotonicity."),
        "IfPatentPolicy": has_policy,
        "IfPatentSweep": bool(sweeps),
        **_settings(settings),
        **_headline(results, size),
        **_first_stages(results["monotonicity"]),
        **_partitions(results["j_by_groups"], size),
        **_examiners(by_row(results["examiners"], "estimator"), by_row(results["estimators"], "estimator")),
        **_compliers(by_row(results["compliers"], "compliers")),
        **_tails(results["tails"], values_of(results["concentration"]), size),
        **(_policy(results, settings, size) if has_policy else no_policy),
        **_coverage(results["coverage"], settings["bounds"]["step"]),
        **_hull_coverage(results["hull_coverage"]),
        **_across_specifications(specifications.by_estimator(results, sweeps), size),
    }


def _settings(settings: Settings) -> Facts:
    outcome = labels.OUTCOMES[settings["outcomes"][0]].lower()
    scale = (settings["winsorise"], settings["transform"])
    rules, bounds = settings["sample"], settings["bounds"]
    return {
        "PatentOutcome": escape(scales.described(outcome, *scale)),
        "PatentRawOutcome": outcome,
        "IfPatentRescaled": scale != (None, "none"),
        "PatentFirstYear": str(rules["first_year"]),
        "PatentLastYear": str(rules["last_year"]),
        "IfPatentFewCases": rules["min_examiner_cases"] > 1,
        "PatentFewestCases": words(rules["min_examiner_cases"]),
        "PatentConventions": conventions(settings["inference"]),
        "PatentGroups": words(settings["groups"]),
        "IfPatentCaps": bool(bounds["caps"]),
        "PatentDraws": count(bounds["draws"]),
        "IfPatentRegionsJudged": bounds["draws"] >= FEWEST_DRAWS,
        "PatentStep": f"{bounds['step']:g}",
        "PatentDictionary": "first" if bounds["dictionary"] == "cell" else "second",
        "IfPatentSeveralSteps": len(settings["steps"]["exponents"]) > 1 and settings["steps"]["draws"] >= FEWEST_DRAWS,
        "PatentStepDraws": count(settings["steps"]["draws"]),
        "PatentCheckDraws": count(settings["weighting_check"]["draws"]),
        "IfPatentCheckJudged": settings["weighting_check"]["draws"] >= FEWEST_DRAWS,
        "IfPatentCoverageStored": not settings["coverage"]["rerun"],
    }


def _compliers(rows: dict[str, Row]) -> Facts:
    late = rows.get("all", dict.fromkeys(["estimate", "std_error", "rests_on", "left_out"], 0.0))
    return {
        "IfPatentLate": "all" in rows,
        "PatentLate": number(late["estimate"], 2),
        "PatentLateError": number(late["std_error"], 2),
        "PatentLateRestsOn": percent(late["rests_on"]),
        "PatentLateLeftOut": percent(late["left_out"]),
    }


def _headline(results: Tables, size: float) -> Facts:
    estimators, counts = results["estimators"].set_index("estimator"), values_of(results["scalars"])
    wald, shares = results["wald"]["estimate"], results["shares"].set_index("instrument")["egmm"]
    estimates = estimators["estimate"][ESTIMATORS]
    outside = [NAMES[name] for name in estimates.index[(estimates < wald.min()) | (estimates > wald.max())]]
    negative = [str(labels.group_of(name)) for name in shares.index[shares < 0]]
    thresholds = "threshold at group" if len(negative) == 1 else "thresholds at groups"
    return {
        **{f"Patent{name.title()}": count(counts[name]) for name in ("rows", "examiners", "cells")},
        "PatentRowsPerCell": words(round(counts["rows"] / counts["cells"])),
        "PatentWaldMin": number(wald.min(), 2),
        "PatentWaldMax": number(wald.max(), 2),
        "PatentTsls": number(estimates["2sls"], 2),
        "PatentEgmm": number(estimates["egmm"], 2),
        "IfPatentRejects": bool(estimators["j_pvalue"]["egmm"] < size),
        "PatentLowestShare": number(shares.iloc[0], 2),
        "IfPatentNegative": bool(negative),
        "PatentNegative": f"{thresholds} {joined(negative)}",
        "IfPatentOutside": bool(outside),
        "PatentOutside": joined(outside),
    }


def _first_stages(table: pd.DataFrame) -> Facts:
    """With all thresholds together, a coefficient is the rise in approval at one margin."""
    falling = table["subgroup"][table["subgroup"].str.startswith("tc") & (table["joint"] < 0)]
    return {
        "PatentF": number(table["f_stat"][0], 1),
        "IfPatentMonotone": bool(table[["single", "joint"]].to_numpy().min() >= 0),
        "IfPatentFalls": not falling.empty,
        "PatentFalls": joined(labels.subgroup(name).lower() for name in falling),
    }


def _partitions(tests: pd.DataFrame, size: float) -> Facts:
    least = tests.nsmallest(1, "j_pvalue").iloc[0]
    bounded = tests["groups"][tests["has_bounds"]]
    exist = f"for {part_of(len(bounded), len(tests), 'partition')}"
    if 0 < len(bounded) < len(tests):
        exist += f", namely with {joined(map(str, bounded))} groups"
    return {
        "PatentGroupRange": " to ".join(dict.fromkeys(map(str, [tests["groups"].min(), tests["groups"].max()]))),
        "PatentRejections": part_of((tests["j_pvalue"] < size).sum(), len(tests), "partition"),
        "PatentLeastGroups": words(least["groups"]),
        "IfPatentPaperIsLeast": len(tests) > 1 and least["groups"] == PUBLISHED.specification["groups"],
        "PatentLeastP": p_value(least["j_pvalue"], 3),
        "PatentMedianP": p_value(tests["j_pvalue"].median(), 3),
        "PatentBoundsExist": exist,
    }


def _examiners(dummies: dict[str, Row], thresholds: dict[str, Row]) -> Facts:
    ujive = dummies["ujive"]
    inside = [ujive["ci_low"] <= thresholds[name]["estimate"] <= ujive["ci_high"] for name in ("2sls", "egmm")]
    return {
        "PatentOls": number(dummies["ols"]["estimate"], 2),
        "PatentDummyTsls": number(dummies["2sls"]["estimate"], 2),
        "PatentUjive": number(ujive["estimate"], 2),
        "PatentUjiveError": number(ujive["std_error"], 2),
        "IfPatentUjiveAgrees": all(inside),
        "IfPatentUjiveHoldsZero": ujive["ci_low"] <= 0 <= ujive["ci_high"],
    }


def _tails(table: pd.DataFrame, concentration: dict[str, float], size: float) -> Facts:
    first, others = records(table)[0], table[1:].set_index("outcome")["j_pvalue"].rename(escape)
    rejected, kept = list(others.index[others < size]), list(others.index[others >= size])
    return {
        "PatentTop": counted(concentration["rows"], "application"),
        "PatentTopShare": percent(concentration["share"]),
        "PatentLevelsP": p_value(first["j_pvalue"], 3),
        "IfPatentTailsReject": bool(rejected),
        "PatentTailsRejected": joined(rejected),
        "IfPatentTailsKeep": bool(kept),
        "PatentTailsKept": joined(kept, "or"),
        "IfPatentTailsMatter": first["j_pvalue"] < size and bool(kept),
    }


def _policy(results: Tables, settings: Settings, size: float) -> Facts:
    def of_headline(name: str) -> pd.DataFrame:
        return results[name][results[name]["outcome"].eq(settings["outcomes"][0])]

    surrogates, steps = by_row(of_headline("surrogates"), "dictionary"), of_headline("steps")
    chosen, bound = surrogates[settings["bounds"]["dictionary"]], by_row(of_headline("bounds"), "restriction")
    limits = steps.loc[steps["restriction"] == "nonnegative", "ci_low"]
    failed = results["bounds"]["failed_draws"].max()
    return {
        "PatentFrontier": percent(chosen["frontier_share"], 1),
        "PatentSurrogate": number(chosen["estimate"], 2),
        "PatentSurrogateError": number(chosen["std_error"], 2),
        "PatentReconstruction": number(chosen["reconstruction"], 2),
        "PatentLower": number(bound["nonnegative"]["lower"], 2),
        "PatentLimit": number(bound["nonnegative"]["ci_low"], 2),
        "PatentFailedDraws": f", of which up to {words(failed)} had no solution" if failed else "",
        "PatentStepLow": number(limits.min(), 2),
        "PatentStepHigh": number(limits.max(), 2),
        "PatentSmoothError": number(chosen["smooth_std_error"], 2),
        "PatentDrawnError": number(bound["nonnegative"]["lower_std_error"], 2),
        "PatentCellSurrogate": number(surrogates["cell"]["estimate"], 2),
        "PatentPooledSurrogate": number(surrogates["pooled"]["estimate"], 2),
        "IfPatentUnstable": bool(results["surrogates"]["unstable"].any()),
        "IfPatentTypesNegative": bool((results["type_weights"][ESTIMATORS] < 0).to_numpy().any()),
        "IfPatentPositive": bool((results["bounds"]["ci_low"] > 0).all()),
        "IfPatentCheckRejects": bool((results["weighting_check"]["bootstrap_p_value"] < size).any()),
    }


def _coverage(table: pd.DataFrame, step_in_use: float) -> Facts:
    step, does_cover = preferred_step(table)
    rows = table[table["step"] == step]
    is_two_sided, first = np.isfinite(rows["true_high"]), rows.iloc[0]
    return {
        "PatentPositiveGains": percent(first["has_positive_gains"]),
        "PatentCoverageReplications": count(first["replications"]),
        "PatentCoverageDraws": count(first["draws"]),
        "IfPatentCoverageJudged": bool(min(first["replications"], first["draws"]) >= FEWEST_DRAWS),
        "PatentCoverageLevel": level_text(first["level"]),
        "PatentCoverageError": number(100 * proportion_error(first["level"], first["replications"]), 1),
        "PatentPreferredStep": f"{step:g}",
        "IfPatentStepPreferred": step == step_in_use,
        "IfPatentSomeStepCovers": does_cover,
        "PatentOneSided": span(rows["coverage"][~is_two_sided], 1),
        "IfPatentTwoSided": bool(is_two_sided.any()),
        "PatentLowerMisses": span(rows["lower_end_misses"][is_two_sided], 1),
        "PatentUpperMisses": span(rows["upper_end_misses"][is_two_sided], 1),
        "PatentTwoSided": span(rows["coverage"][is_two_sided], 1),
    }


def _hull_coverage(table: pd.DataFrame) -> Facts:
    is_two_sided = np.isfinite(table["true_high"])
    return {
        "PatentHullStep": f"{table['step'].iloc[0]:g}",
        "PatentHullOneSided": span(table["coverage"][~is_two_sided], 1),
        "PatentHullTwoSided": span(table["coverage"][is_two_sided], 1),
    }


def _across_specifications(by_estimator: Tables, size: float) -> Facts:
    egmm = by_estimator["egmm"]
    rejects = egmm["j_pvalue"] < size
    return {
        "PatentSweepRejects": specifications.how_many(rejects),
        "IfPatentFragile": bool(rejects.any() and not rejects.all()),
        "PatentOrderHolds": specifications.how_many(egmm["estimate"] < by_estimator["2sls"]["estimate"]),
        "PatentSweepNegative": specifications.how_many(egmm["lowest_share"] < 0),
        "PatentSweepBelow": specifications.how_many(egmm["estimate"] < egmm["lowest_wald"]),
    }
