"""A fit as strict JSON. Keys may be added under one format version; none changes its meaning or goes."""

import json
import math
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from gmmlate import __version__
from gmmlate.checks import strength
from gmmlate.errors import WarningText
from gmmlate.fitted import FittedModel
from gmmlate.report.intervals import pieces_of
from gmmlate.results import Estimate, Target

FORMAT_VERSION = 1
HEADLINE_FIELDS = ("name", "estimate", "std_error", "ci_low", "ci_high", "p_value")
TARGET_FIELDS = ("name", "estimate", "std_error", "ci_low", "ci_high", "naive_std_error", "reachable")


def record_of(fit: FittedModel, estimates: Sequence[Estimate], target: Target | None) -> dict[str, object]:
    headline = fit.estimates.plain(fit.estimates.headline)
    estimators = fit.tidy({estimate.name: estimate for estimate in estimates})
    test = next((fit.estimates.j_test(estimate) for estimate in estimates if estimate.name == "egmm"), None)
    # An infinite limit is null, as a missing one is. The pieces of the set tell them apart.
    of_headline = {"formula": (fit.flexible or fit).formula, "intervals": pieces_of(headline)}
    return {
        "formula": fit.formula,
        "n": fit.n,
        "dropped": fit.dropped,
        "singletons": fit.singletons,
        "clusters": fit.clusters,
        "row_weights": fit.row_weights,
        "weights_type": fit.weights_type,
        "correction": fit.correction,
        "variance": fit.variance,
        "level": fit.level,
        "estimators": estimators.to_dict("index"),
        "j_method": None if test is None or math.isnan(test.p_value) else test.method,
        **_by_instrument(fit),
        "target": None if target is None else _target(target),
        "headline": {name: getattr(headline, name) for name in HEADLINE_FIELDS} | of_headline,
        "outcome_mean": fit.outcome_mean,
        "where": fit.where,
    }


def rows_of(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.reset_index().to_dict("records")


def to_json(record: dict[str, object], warnings: Sequence[WarningText]) -> str:
    whole = {"format_version": FORMAT_VERSION, "gmmlate_version": __version__, **record, "warnings": warnings}
    whole |= {"warning_codes": [one.code for one in warnings], "warning_is_note": [one.is_note for one in warnings]}
    return json.dumps(_strict(whole), indent=2, allow_nan=False, default=str)


def _by_instrument(fit: FittedModel) -> dict[str, object]:
    if fit.withheld:
        first_stage = {"f_stat": None, "effective_f": None}
        return {"wald": {}, "weights": {}, "cue_remainder": None, "first_stage": first_stage, "anderson_rubin": {}}
    return {
        "wald": fit.analysis.wald_table().to_dict("index"),
        "weights": fit.weights.to_dict("index"),
        "cue_remainder": fit.cue_remainder,
        "first_stage": {name: getattr(strength.first_stage(fit.analysis), name) for name in ("f_stat", "effective_f")},
        "anderson_rubin": {name: one.intervals for name, one in fit.anderson_rubin().items()},
    }


def _target(target: Target) -> dict[str, Any]:
    return {name: getattr(target, name) for name in TARGET_FIELDS} | {"weights": target.weights.to_dict()}


def _strict(value: Any) -> Any:
    """JSON has neither NaN nor infinity, and knows nothing of NumPy's scalars."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
