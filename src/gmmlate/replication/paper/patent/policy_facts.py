"""What the report's prose says about the patent policy, which moves every application up one leniency group.

Each *fact* is a text or a truth value that becomes a macro in ``paper/studies/patent/``.

The policy's effect (the PRTE) averages over the *margins* between neighbouring groups. The top group moves to a margin
that no examiner has, the *frontier*, so the effect can only be bounded, under a ``restriction`` on the effects. The
weakest is "nonnegative", which the prose calls no harm. The *surrogate* is the average of the Wald estimates that comes
nearest to weighting the applicants as the policy does. Its ``dictionary`` says whether a type of applicant is a margin
within a "cell", which is an art unit in a year, or a "pooled" margin.

A confidence *region* for the bounds comes from the numerical delta method of Hong and Li (2018). Each of its draws
moves the estimates by a step of n^(−s), and ``step`` is that exponent s.

In the config's section ``patent``, ``bounds`` has the ``dictionary``, the ``caps`` on the frontier's effect, and the
regions' ``draws`` and ``step``. ``steps`` has other exponents to compare. ``weighting_check`` has the draws for the
test of the bounds' assumption that it does not matter how the cells are weighted. A bootstrap with fewer than
``FEWEST_DRAWS`` gets no verdict.
"""

import numpy as np
import pandas as pd

from gmmlate.exhibits import number
from gmmlate.replication.frames import ESTIMATORS, Facts, Settings, Tables, by_row, proportion_error
from gmmlate.replication.paper.wording import (
    FEWEST_DRAWS,
    exact_percent,
    in_words,
    percent,
    percent_range,
    whole_number,
)
from gmmlate.replication.patent.simulation import preferred_step

# Where the policy cannot be evaluated the prose prints none of these, but every macro that it names must be defined.
FACTS_WITHOUT_POLICY: Facts = {
    "PatentFrontier": "",
    "PatentSurrogate": "",
    "PatentSurrogateError": "",
    "PatentReconstruction": "",
    "PatentLower": "",
    "PatentLimit": "",
    "PatentFailedDraws": "",
    "PatentStepLow": "",
    "PatentStepHigh": "",
    "PatentSmoothError": "",
    "PatentDrawnError": "",
    "PatentCellSurrogate": "",
    "PatentPooledSurrogate": "",
    "IfPatentPositive": False,
    "IfPatentCheckRejects": False,
    "IfPatentTypesNegative": False,
    "IfPatentUnstable": False,
}


def setting_facts(settings: Settings) -> Facts:
    """Return how the run bounds the policy's effect, and whether each bootstrap has enough draws for a verdict."""
    bounds = settings["bounds"]
    steps = settings["steps"]
    can_compare_steps = len(steps["exponents"]) > 1 and steps["draws"] >= FEWEST_DRAWS
    check_draws = settings["weighting_check"]["draws"]

    # The appendix gives the surrogate by cell and then the pooled one, and says which of the two the main text uses.
    dictionary = "first" if bounds["dictionary"] == "cell" else "second"

    return {
        "IfPatentCaps": bool(bounds["caps"]),
        "PatentDraws": whole_number(bounds["draws"]),
        "IfPatentRegionsJudged": bounds["draws"] >= FEWEST_DRAWS,
        "PatentStep": f"{bounds['step']:g}",
        "PatentDictionary": dictionary,
        "PatentType": "each margin within each cell" if bounds["dictionary"] == "cell" else "each margin",
        "IfPatentSeveralSteps": can_compare_steps,
        "PatentStepDraws": whole_number(steps["draws"]),
        "PatentCheckDraws": whole_number(check_draws),
        "IfPatentCheckJudged": check_draws >= FEWEST_DRAWS,
        "IfPatentCoverageStored": not settings["coverage"]["rerun"],
    }


def effect_facts(results: Tables, settings: Settings, size: float) -> Facts:
    """Return the policy's surrogate and bounds in the data. ``size`` is that of the tests.

    The estimates are for the run's first outcome. The truth values and the count of failed draws cover all outcomes.

    Among the ``results``, "absence" has a row only if the policy cannot be evaluated. "surrogates" has a row for each
    outcome and dictionary. "bounds" has one for each outcome and restriction, with the ``lower`` bound and its
    confidence limit ``ci_low``, and "steps" repeats the first outcome's at each step. "type_weights" has each
    estimator's weight on each margin.
    """
    if not results["absence"].empty:
        return dict(FACTS_WITHOUT_POLICY)

    outcome = settings["outcomes"][0]

    surrogates = by_row(_rows_of_outcome(results["surrogates"], outcome), "dictionary")
    surrogate = surrogates[settings["bounds"]["dictionary"]]

    bounds = by_row(_rows_of_outcome(results["bounds"], outcome), "restriction")
    no_harm = bounds["nonnegative"]

    steps = _rows_of_outcome(results["steps"], outcome)
    limits_by_step = steps["ci_low"][steps["restriction"] == "nonnegative"]

    most_failed_draws = results["bounds"]["failed_draws"].max()
    failure_clause = ""
    if most_failed_draws:
        failure_clause = f", of which up to {in_words(most_failed_draws)} had no solution"

    type_weights = results["type_weights"][ESTIMATORS].to_numpy()
    is_above_zero = results["bounds"]["ci_low"] > 0
    check_rejects = results["weighting_check"]["bootstrap_p_value"] < size

    return {
        "PatentFrontier": percent(surrogate["frontier_share"], 1),
        "PatentSurrogate": number(surrogate["estimate"], 2),
        "PatentSurrogateError": number(surrogate["std_error"], 2),
        # This combination of the Wald estimates weights the observed margins as the policy does.
        "PatentReconstruction": number(surrogate["reconstruction"], 2),
        "PatentLower": number(no_harm["lower"], 2),
        "PatentLimit": number(no_harm["ci_low"], 2),
        "PatentFailedDraws": failure_clause,
        "PatentStepLow": number(limits_by_step.min(), 2),
        "PatentStepHigh": number(limits_by_step.max(), 2),
        # The lower bound under no harm gives the frontier no effect, so it is a smooth function of the estimates. Its
        # ordinary standard error is a check on the one from the draws.
        "PatentSmoothError": number(surrogate["smooth_std_error"], 2),
        "PatentDrawnError": number(no_harm["lower_std_error"], 2),
        "PatentCellSurrogate": number(surrogates["cell"]["estimate"], 2),
        "PatentPooledSurrogate": number(surrogates["pooled"]["estimate"], 2),
        "IfPatentUnstable": bool(results["surrogates"]["unstable"].any()),
        "IfPatentTypesNegative": bool((type_weights < 0).any()),
        "IfPatentPositive": bool(is_above_zero.all()),
        "IfPatentCheckRejects": bool(check_rejects.any()),
    }


def _rows_of_outcome(table: pd.DataFrame, outcome: str) -> pd.DataFrame:
    """Return a result table's rows for one outcome."""
    return table[table["outcome"] == outcome]


def coverage_facts(coverage: pd.DataFrame, step_in_use: float) -> Facts:
    """Return how often the regions cover in the simulation, at the step that it favours.

    ``coverage`` has a row for each step and restriction. A region is two-sided where the true upper bound is finite.
    """
    # Among the steps that cover, the best has its lower limit nearest to the bound. If none covers, it is the one whose
    # worst coverage is highest.
    best_step, some_step_covers = preferred_step(coverage)
    at_best_step = coverage[coverage["step"] == best_step]
    is_two_sided = np.isfinite(at_best_step["true_high"])
    one_sided = at_best_step[~is_two_sided]
    two_sided = at_best_step[is_two_sided]

    # Every row repeats the settings of the experiment, which may be the stored one and not this run's.
    experiment = at_best_step.iloc[0]
    replications = experiment["replications"]
    draws = experiment["draws"]
    simulation_error = proportion_error(experiment["level"], replications)

    return {
        # The bounds exist only in those simulated samples where approval rises at every margin.
        "PatentPositiveGains": percent(experiment["has_positive_gains"]),
        "PatentCoverageReplications": whole_number(replications),
        "PatentCoverageDraws": whole_number(draws),
        "IfPatentCoverageJudged": bool(min(replications, draws) >= FEWEST_DRAWS),
        "PatentCoverageLevel": exact_percent(experiment["level"]),
        "PatentCoverageError": number(100 * simulation_error, 1),
        "PatentPreferredStep": f"{best_step:g}",
        "IfPatentStepPreferred": best_step == step_in_use,
        "IfPatentSomeStepCovers": some_step_covers,
        "PatentOneSided": percent_range(one_sided["coverage"], 1),
        "IfPatentTwoSided": not two_sided.empty,
        "PatentLowerMisses": percent_range(two_sided["lower_end_misses"], 1),
        "PatentUpperMisses": percent_range(two_sided["upper_end_misses"], 1),
        "PatentTwoSided": percent_range(two_sided["coverage"], 1),
    }


def wider_region_facts(hull_coverage: pd.DataFrame) -> Facts:
    """Return how often our own wider regions cover in the simulation, which tries them at a single step.

    The paper's region reflects the drawn errors around the bounds. Ours also takes them unreflected, and keeps the
    outer limit at each end, so it is the *hull* of two regions.
    """
    step = hull_coverage["step"].iloc[0]
    rates = hull_coverage["coverage"]
    is_two_sided = np.isfinite(hull_coverage["true_high"])
    return {
        "PatentHullStep": f"{step:g}",
        "PatentHullOneSided": percent_range(rates[~is_two_sided], 1),
        "PatentHullTwoSided": percent_range(rates[is_two_sided], 1),
    }
