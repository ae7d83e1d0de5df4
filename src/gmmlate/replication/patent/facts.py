"""What the report's prose says about patents."""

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
from gmmlate.replication.paper.wording import (
    STAND_IN_MARK,
    conventions,
    count,
    counted,
    joined,
    part_of,
    percent,
    span,
    words,
)
from gmmlate.replication.patent import labels
from gmmlate.replication.patent.simulation import preferred_step

# The prose names these only where the policy can be evaluated.
POLICY_NUMBERS = (
    *("Frontier", "Surrogate", "SurrogateError", "Reconstruction", "Lower", "Limit"),
    *("StepLow", "StepHigh", "SmoothError", "DrawnError", "CellSurrogate", "PooledSurrogate"),
)
POLICY_CHOICES = ("Positive", "CheckRejects", "TypesNegative")


def facts(results: Tables, settings: Settings, *, is_stand_in: bool) -> Facts:
    size, reasons = 1 - settings["inference"]["level"], list(results["absence"]["reason"])
    absent: Facts = {f"Patent{name}": "" for name in POLICY_NUMBERS}
    absent |= {f"IfPatent{name}": False for name in POLICY_CHOICES}
    outcome, scale = labels.OUTCOMES[settings["outcomes"][0]].lower(), (settings["winsorise"], settings["transform"])
    return {
        "IfPatentStandIn": is_stand_in,
        "PatentMark": STAND_IN_MARK * is_stand_in,
        "PatentOutcome": escape(scales.described(outcome, *scale)),
        "PatentRawOutcome": outcome,
        "IfPatentRescaled": scale != (None, "none"),
        "PatentConventions": conventions(settings["inference"]),
        "PatentGroups": words(settings["groups"]),
        "PatentDraws": count(settings["bounds"]["draws"]),
        "PatentStep": f"{settings['bounds']['step']:g}",
        "PatentStepDraws": count(settings["steps"]["draws"]),
        "PatentCheckDraws": count(settings["weighting_check"]["draws"]),
        "PatentDictionary": "first" if settings["bounds"]["dictionary"] == "cell" else "second",
        "IfPatentCoverageStored": not settings["coverage"]["rerun"],
        "IfPatentPolicy": not reasons,
        "PatentAbsence": escape(" ".join(reasons)),
        **_headline(results, size),
        **_examiners(by_row(results["examiners"], "estimator"), by_row(results["estimators"], "estimator")),
        **_compliers(by_row(results["compliers"], "compliers")),
        **_tails(results["tails"], values_of(results["concentration"]), size),
        **(absent if reasons else _policy(results, settings, size)),
        **_coverage(results["coverage"]),
        **_hull_coverage(results["hull_coverage"]),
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
    estimates, tests = estimators["estimate"][ESTIMATORS], results["j_by_groups"]
    outside = [NAMES[name] for name in estimates.index[(estimates < wald.min()) | (estimates > wald.max())]]
    return {
        **{f"Patent{name.title()}": count(counts[name]) for name in ("rows", "examiners", "cells")},
        "PatentRowsPerCell": count(counts["rows"] / counts["cells"]),
        "PatentF": number(results["monotonicity"]["f_stat"][0], 1),
        "PatentWaldMin": number(wald.min(), 2),
        "PatentWaldMax": number(wald.max(), 2),
        "PatentTsls": number(estimates["2sls"], 2),
        "PatentEgmm": number(estimates["egmm"], 2),
        "IfPatentRejects": bool(estimators["j_pvalue"]["egmm"] < size),
        "PatentLowestShare": number(shares.iloc[0], 2),
        "IfPatentNegative": bool((shares < 0).any()),
        "PatentNegative": " or ".join(map(labels.threshold, shares.index[shares < 0])),
        "IfPatentOutside": bool(outside),
        "PatentOutside": joined(outside),
        "IfPatentMonotone": bool(results["monotonicity"][["single", "joint"]].to_numpy().min() >= 0),
        "PatentRejections": part_of((tests["j_pvalue"] < size).sum(), len(tests), "partition"),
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
    return {
        "PatentFrontier": percent(chosen["frontier_share"], 1),
        "PatentSurrogate": number(chosen["estimate"], 2),
        "PatentSurrogateError": number(chosen["std_error"], 2),
        "PatentReconstruction": number(chosen["reconstruction"], 2),
        "PatentLower": number(bound["nonnegative"]["lower"], 2),
        "PatentLimit": number(bound["nonnegative"]["ci_low"], 2),
        "PatentStepLow": number(limits.min(), 2),
        "PatentStepHigh": number(limits.max(), 2),
        "PatentSmoothError": number(chosen["smooth_std_error"], 2),
        "PatentDrawnError": number(bound["nonnegative"]["lower_std_error"], 2),
        "PatentCellSurrogate": number(surrogates["cell"]["estimate"], 2),
        "PatentPooledSurrogate": number(surrogates["pooled"]["estimate"], 2),
        "IfPatentTypesNegative": bool((results["type_weights"][ESTIMATORS] < 0).to_numpy().any()),
        "IfPatentPositive": bool((results["bounds"]["ci_low"] > 0).all()),
        "IfPatentCheckRejects": bool((results["weighting_check"]["bootstrap_p_value"] < size).any()),
    }


def _coverage(table: pd.DataFrame) -> Facts:
    step, does_cover = preferred_step(table)
    rows = table[table["step"] == step]
    is_two_sided, first = np.isfinite(rows["true_high"]), rows.iloc[0]
    return {
        "PatentPositiveGains": percent(first["has_positive_gains"]),
        "PatentCoverageReplications": count(first["replications"]),
        "PatentCoverageDraws": count(first["draws"]),
        "PatentCoverageLevel": f"{100 * first['level']:g}" + r"\%",
        "PatentCoverageError": number(100 * proportion_error(first["level"], first["replications"]), 1),
        "PatentPreferredStep": f"{step:g}",
        "IfPatentSomeStepCovers": does_cover,
        "PatentOneSided": span(rows["coverage"][~is_two_sided], 1),
        "IfPatentTwoSided": bool(is_two_sided.any()),
        "PatentLowerMisses": span(rows["lower_end_misses"][is_two_sided], 1),
        "PatentUpperMisses": span(table["upper_end_misses"][np.isfinite(table["true_high"])], 1),
        "PatentTwoSided": span(rows["coverage"][is_two_sided], 1),
    }


def _hull_coverage(table: pd.DataFrame) -> Facts:
    is_two_sided = np.isfinite(table["true_high"])
    return {
        "PatentHullStep": f"{table['step'].iloc[0]:g}",
        "PatentHullOneSided": span(table["coverage"][~is_two_sided], 1),
        "PatentHullTwoSided": span(table["coverage"][is_two_sided], 1),
    }
