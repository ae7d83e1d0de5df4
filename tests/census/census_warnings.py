"""The warnings that a case earns, as the dense reference sees it, for comparison with those that a fit gives.

A warning's *kind* is its code. Notes all share one code, so some get a kind of their own from their words.
"""

import numpy as np
from census_reference import EFFICIENT

# This is Stock and Yogo's (2005) critical value for one instrument's first-stage F.
WEAK_F = 16.38

# From this many instruments on, the jackknife's F may stand in for the effective F.
MANY_INSTRUMENTS = 10

# A lone cluster earns a warning when it holds over this share of a Wald estimate's variance.
LONE_SHARE = 0.1

# A fit without the leverage correction earns a warning when that would multiply 2SLS's standard error by more.
HIGH_LEVERAGE = 1.15

# These kinds rest on sampling error, so the coverage atlas measures how often they fire.
STATISTICAL_KINDS = {"many_instruments", "few_clusters", "weighting_bias"}

WORDS_OF_NOTES = {
    "two_way_fallback": "larger one-way variance stands in",
    "unweighted_cuts": "count each row once",
    "leverage_one": "rows of leverage one",
    "negative_share": "and so is the share",
}


def kind_of(warning):
    """Return the kind that the warning's words show, or else its code."""
    for kind, words in WORDS_OF_NOTES.items():
        if words in warning:
            return kind
    return warning.code


def is_binary(column):
    """Return whether the column holds only zeros and ones."""
    return np.isin(column, [0, 1]).all()


def earned_warnings(case, fit, reference, warnings):
    """Return for each kind of warning whether it is earned, or else the list of the names that earn it.

    Where the reference allows either verdict, this follows the fit's own ``warnings``.
    """
    model = case.model
    design = reference.design
    codes = {warning.code for warning in warnings}
    instruments = [model.instruments[name] for name in design.instrument_names]

    # One dummy of a category against the rest says nothing about strength or monotonicity.
    wald = reference.wald.drop(case.exclusive_dummies, errors="ignore")
    has_exclusive_dummies = len(wald) < len(reference.wald)
    # Two boys and two girls are exclusive arms too, unless the controls keep them from being compared.
    are_arms = len(instruments) > 1 and all(map(is_binary, instruments)) and np.sum(instruments, axis=0).max() == 1

    # The warnings concern only those estimators that the fit shows by default, which have columns in its weights.
    shown = reference.estimators[reference.estimators.index.isin(fit.weights.columns)]
    without_estimate = [name.upper() for name in EFFICIENT if name in shown.index and np.isnan(shown.estimate[name])]
    fallen_back = [name.upper() for name in shown.index[shown.fell_back]]

    return {
        "dropped_rows": design.n < len(case.data),
        "weak_instrument": _earned_weak_instrument(reference, wald, warnings),
        "negative_first_stage": list(wald.index[wald.first_stage < 0]),
        "lone_cluster": list(wald.index[reference.lone_shares[wald.index] > LONE_SHARE]),
        "high_leverage": reference.correction != "leverage" and reference.leverage_ratio > HIGH_LEVERAGE,
        "exclusive_dummies": has_exclusive_dummies or (are_arms and "exclusive_dummies" in codes),
        "not_binary": not all(is_binary(column) for column in [model.d, *instruments]),
        "dropped_instrument": [name for name in model.instruments if name not in design.instrument_names],
        "dropped_control": [name for name in model.controls if name not in design.control_names],
        # A test decides this one, and it has nothing to reject where the controls are saturated.
        "not_saturated": "not_saturated" in codes and not design.is_saturated,
        "no_estimate": without_estimate,
        "two_way_fallback": [*wald.index[wald.fell_back], *fallen_back],
        "unweighted_cuts": "thresholds" in case.formula and case.options["weights"] is not None,
    }


def _earned_weak_instrument(reference, wald, warnings):
    """Return the names of the weak instruments, or if there are none, whether the instruments are weak together.

    ``wald`` holds the reference's Wald estimates other than those of exclusive dummies. Where the fit must test the
    instruments together, this also asserts that its verdict is right.
    """
    instrument_count = len(reference.wald)
    first_stage_f = (wald.first_stage / wald.first_stage_se) ** 2
    weak_names = list(wald.index[first_stage_f < WEAK_F])
    cites_effective_f = any("effective F" in warning for warning in warnings)
    cites_jackknife_f = any("jackknife F" in warning for warning in warnings)

    has_exclusive_dummies = len(wald) < instrument_count
    if instrument_count > 1 and (has_exclusive_dummies or weak_names):
        is_called_weak = cites_effective_f or cites_jackknife_f
        if not _allows_either_joint_verdict(reference, warnings):
            is_weak = 0 < reference.effective_f_ratio < 1
            assert is_called_weak == is_weak, "the joint test of strength"
        return weak_names or is_called_weak

    if cites_jackknife_f:
        return instrument_count >= MANY_INSTRUMENTS
    return weak_names


def _allows_either_joint_verdict(reference, warnings):
    """Return whether the fit's joint test of strength may rightly differ from the reference's effective F."""
    has_many_instruments = any(warning.code == "many_instruments" for warning in warnings)
    if has_many_instruments and len(reference.wald) >= MANY_INSTRUMENTS:
        return True

    # The leverage correction lowers the effective F, so just above the critical value either verdict is right.
    # It lowers it several times over where one or two clusters hold nearly all the variation.
    highest_ratio = np.inf if reference.estimators.df["2sls"] < 3 else 1.5
    return reference.correction == "leverage" and 1 < reference.effective_f_ratio < highest_ratio
