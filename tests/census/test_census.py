"""Every number and every warning of a fit on published data, against the dense reference."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from census_datasets import DATASETS, require_data
from census_reference import EFFICIENT, ESTIMATORS, Reference
from census_specifications import SPECIFICATIONS, SUBSAMPLE, realise, some_quick
from scipy import stats

import gmmlate
from gmmlate.checks import every_fit
from gmmlate.estimators.table import FAMILY
from gmmlate.headline.estimates import Estimates

TOLERANCE = 1e-6
# UJIVE makes so many draws for up to 285 instruments.
SIGN_DRAWS = 8


@pytest.fixture(scope="module", params=some_quick(SPECIFICATIONS), ids=str)
def entry(request, require):
    specification = request.param
    require_data(specification.dataset, require)
    case = realise(specification)
    print(case)
    reference = Reference(case.model, specification.variance, specification.correction)
    assert reference.is_identified
    return case, gmmlate.fit(case.formula, case.data, **case.options), reference


def bare(name):
    return re.sub(r"[ `]", "", name)


def assert_close(ours, right, what, *, floor=0.0):
    ours, right = (np.asarray(values, dtype=float) for values in (ours, right))
    assert np.isclose(ours, right, rtol=TOLERANCE, atol=floor, equal_nan=True).all(), f"{what}: {ours} for {right}"


def assert_same_rows(ours, right, what):
    """Rows with an estimate, its standard error and its interval, matched by name."""
    ours, right = ours.rename(index=bare), right.rename(index=bare)
    assert sorted(ours.index) == sorted(right.index), f"{what}: names"
    right = right.loc[ours.index]
    # An estimate of exactly zero has no relative error.
    assert_close(ours.estimate, right.estimate, f"{what}: estimates", floor=1e-9 * right.std_error.fillna(0).to_numpy())
    assert_close(ours.std_error, right.std_error, f"{what}: standard errors")
    # Beyond 300 degrees of freedom, the library leaves out terms that move a critical value by under half a percent.
    is_exact = ~(ours.df >= 300)
    assert_close(ours.df[is_exact], right.df[is_exact], f"{what}: degrees of freedom")
    critical = stats.t.ppf(0.975, ours.df)
    assert not (abs(critical / stats.t.ppf(0.975, right.df) - 1) > 0.005).any(), f"{what}: many degrees of freedom"
    assert_limits(ours, right, critical, what)


def assert_limits(ours, right, critical, what):
    """At each limit the test's statistic is critical. Under skew it may be beyond that, by the other slopes."""
    between, weakness, slope = (right.get(name, 0.0 * critical) for name in ("between", "weakness", "slope"))
    most = right.std_error * np.sqrt(weakness)
    is_tested = right.get("has_reference", True) & (right.std_error > 0)
    is_unbounded = np.isinf(ours.ci_low) | np.isinf(ours.ci_high)
    assert (is_unbounded == (critical**2 * weakness > 1))[is_tested].all(), f"{what}: unbounded"
    is_tested &= ~is_unbounded
    is_plain = is_tested & (slope == 0) & ~right.get("is_skewed", is_tested).astype(bool)
    for limit in (ours.ci_high, ours.ci_low):
        gap = (limit - ours.estimate).where(is_tested)
        variance = right.std_error**2 + gap * (slope - 2 * np.clip(between, -most, most)) + gap**2 * weakness
        excess = gap.abs() / (critical * np.sqrt(variance.clip(lower=1e-300)))
        assert_close(excess[is_plain], 1.0, f"{what}: limits")
        assert (excess[is_tested] > 1 - TOLERANCE).all(), f"{what}: limits under skew"


def test_estimates(entry):
    case, fit, reference = entry
    assert (fit.n, fit.n + sum(dict(fit.dropped).values())) == (reference.n, len(case.data))
    table = fit.tidy(list(ESTIMATORS)).assign(df=lambda table: [fit.estimate(name).df for name in table.index])
    right = reference.estimators.assign(has_reference=True)
    if fit.correction == "leverage":
        # The test of 2SLS on several instruments has its own dense check. With one, every estimator is the Wald.
        is_one = len(reference.instruments) == 1
        right["has_reference"] = right.index == "ols" if is_one else right.index != "2sls"
        if is_one:
            assert_close(table.loc["2sls", ["ci_low", "ci_high"]], fit.wald[["ci_low", "ci_high"]].iloc[0], "2SLS")
    assert_same_rows(table, right, "GMM")
    j_stat = reference.estimators.j_stat[table.index]
    assert_close(table.j_stat, j_stat, "J", floor=1e-12)
    p_values = [fit.j_test(name, method="chi2").p_value for name in EFFICIENT]
    assert_close(
        p_values, stats.chi2.sf(j_stat[list(EFFICIENT)], max(len(reference.instruments) - 1, 1)), "J's p-value"
    )

    assert_same_rows(fit.wald, reference.wald, "Wald")
    first = ["first_stage", "first_stage_se"]
    ours = fit.wald.rename(index=bare)
    assert_close(ours[first], reference.wald.rename(index=bare).loc[ours.index, first], "first stages")

    average, right = fit.rt("equal"), reference.equal_weights
    assert_close([average.estimate, average.std_error], [right["estimate"], right["std_error"]], "RT")


def test_ujive(entry):
    _, fit, reference = entry
    ours = fit.estimate("ujive")
    assert np.isfinite(ours.estimate)
    # The reference holds rows × rows matrices.
    if reference.n > SUBSAMPLE or not (right := reference.jackknife):
        return
    assert_close(ours.estimate, right["estimate"], "UJIVE")
    if not ours.df >= 300:
        assert_close(ours.df, right["df"], "UJIVE's degrees of freedom")
    is_many_and_weak = len(reference.instruments) >= 10 and right["strength"] <= 50
    if not (is_many_and_weak and fit.correction == "leverage" and fit.variance != "conventional"):
        assert_close(ours.std_error, right["std_error"], "UJIVE's standard error")
        return
    # What the scores count twice is taken off, up to half of the variance. It is estimated from random signs.
    whole, least, most = right["std_error"] ** 2, 0.0, np.inf
    if len(reference.partitions) == 1:
        twice, draw_error = reference.counted_twice
        least, most = twice - 4 * draw_error / np.sqrt(SIGN_DRAWS), twice + 4 * draw_error / np.sqrt(SIGN_DRAWS)
    least, most = np.clip([least / whole, most / whole], 0.0, 0.5)
    assert least - TOLERANCE <= 1 - ours.std_error**2 / whole <= most + TOLERANCE


def test_coefficients(entry):
    case, fit, reference = entry
    # By default a control's interval is as wide as the effect's weakness makes it, which the reference does not follow.
    right = reference.coefficients("2sls").assign(has_reference=fit.correction != "leverage")
    assert_same_rows(fit.coefficients("2sls"), right, "controls")
    for kind, kept in (("controls", reference.controls), ("instruments", reference.instruments)):
        assert set(map(bare, fit.omitted[kind])) == set(map(bare, set(getattr(case.model, kind)) - set(kept)))


def test_reduced_form(entry):
    _, fit, reference = entry
    ours = fit.reduced_form().rename(index=bare)
    right = reference.reduced_form.rename(index=bare).loc[ours.index]
    assert_close(ours.estimate, right.estimate, "reduced form", floor=1e-9 * right.plain.fillna(0).to_numpy())
    if fit.correction != "leverage":
        assert_close(ours.std_error, right.plain, "its standard errors")
    elif len(ours) > 1 and fit.estimate("2sls").df < 300 and reference.n <= SUBSAMPLE and "by(" not in fit.formula:
        assert_close(ours.std_error, right.cr2, "its standard errors by CR2")
    elif len(ours) == 1:
        # The outcome's slope on the instrument is 2SLS with the instrument as the treatment.
        alone = Reference(
            replace(reference.model, d=reference.model.instruments[reference.instruments[0]]),
            "conventional",
            "leverage",
        )
        # Where the two-way variance is not positive, the reduced form has none.
        right = alone.wald.assign(between=0.0, weakness=0.0, std_error=alone.wald.std_error.mask(alone.wald.fell_back))
        assert_same_rows(ours, right, "one instrument's reduced form")
    at_limit = (ours.p_value < 0.05) == ((ours.ci_low > 0) | (ours.ci_high < 0))
    assert at_limit.all()


def test_means(entry):
    _, fit, reference = entry
    model = reference.model
    assert_close(fit.outcome_mean, np.average(model.y, weights=model.weights), "the outcome's mean")
    if not is_binary(model.d):
        with pytest.raises(gmmlate.GmmlateError, match="0 or 1"):
            fit.complier_means("2sls")
        return
    means = fit.complier_means("2sls")
    for arm, outcome in {"treated": model.y * model.d, "untreated": model.y * (model.d - 1)}.items():
        right = Reference(replace(model, y=outcome), reference.variance, reference.correction)
        root = right.roots["2sls"]
        row = right._row(root.estimate, *right.scores(right.influence(root), right.direction(root.combination)))
        assert_close(means.loc[arm, ["estimate", "std_error"]], [row["estimate"], row["std_error"]], arm)
    for name in ("gmm2s", "ujive"):
        gap, effect = fit.complier_means(name).estimate.diff().iloc[1], fit.estimate(name)
        assert_close(gap, effect.estimate, f"the means under {name}", floor=1e-7 * np.nan_to_num(effect.std_error))


def is_binary(column):
    return np.isin(column, [0, 1]).all()


def true_doubts(case, fit, reference, said):
    """For each kind of warning: whether it is earned, or the names that earn it."""
    model, estimators = case.model, reference.estimators
    columns = {case.treatment: model.d} | {name: model.instruments[name] for name in reference.instruments}
    # One dummy of a category against the rest says nothing about strength or monotonicity.
    wald = reference.wald.drop(case.exclusive, errors="ignore")
    weak = list(wald.index[(wald.first_stage / wald.first_stage_se) ** 2 < 16.38])
    codes = {warning.code for warning in said}
    if len(reference.wald) > 1 and (len(wald) < len(reference.wald) or weak):
        # The leverage correction lowers the effective F, so just above the critical value either verdict is right.
        # It lowers it several times over where one or two clusters hold nearly all the variation.
        reach = np.inf if reference.estimators.df["2sls"] < 3 else 1.5
        is_open = reference.correction == "leverage" and 1 < reference.strength < reach
        is_open |= len(reference.wald) >= 10 and "many_instruments" in codes
        joint = any("effective F" in one or "jackknife F" in one for one in said)
        assert is_open or joint == (0 < reference.strength < 1), "the joint test of strength"
        weak = weak or joint
    elif any("jackknife F" in one for one in said):
        weak = len(reference.wald) >= 10
    # Two boys and two girls are arms too, unless the controls keep them from being compared.
    raw = [model.instruments[name] for name in reference.instruments]
    are_arms = len(raw) > 1 and all(map(is_binary, raw)) and np.sum(raw, axis=0).max() == 1
    return {
        "dropped_rows": reference.n < len(case.data),
        "weak_instrument": weak,
        "negative_first_stage": list(wald.index[wald.first_stage < 0]),
        "lone_cluster": list(wald.index[reference.lone_shares[wald.index] > 0.1]),
        "high_leverage": reference.correction != "leverage" and reference.leverage_ratio > 1.15,
        "exclusive_dummies": len(wald) < len(reference.wald) or (are_arms and "exclusive_dummies" in codes),
        "not_binary": any(not is_binary(column) for column in columns.values()),
        "dropped_instrument": [name for name in model.instruments if name not in reference.instruments],
        "dropped_control": [name for name in model.controls if name not in reference.controls],
        # A test decides, and it has nothing to reject where the controls are saturated.
        "not_saturated": "not_saturated" in codes and not reference.is_saturated,
        "no_estimate": [
            name.upper() for name in EFFICIENT if name in fit.weights and np.isnan(estimators.estimate[name])
        ],
        "two_way_fallback": [
            *wald.index[wald.fell_back],
            *(name.upper() for name in estimators.index[estimators.fell_back] if name in fit.weights),
        ],
        "unweighted_cuts": "thresholds" in case.formula and case.options["weights"] is not None,
    }


# These rest on sampling error, so the coverage atlas measures how often they fire.
STATISTICAL = {"many_instruments", "few_clusters", "weighting_bias"}
# Notes share one code, so their words tell them apart.
NOTES = {
    "two_way_fallback": "larger one-way variance stands in",
    "unweighted_cuts": "count each row once",
    "leverage_one": "rows of leverage one",
    "negative_share": "and so is the share",
}


def kind_of(warning):
    return next((kind for kind, words in NOTES.items() if words in warning), warning.code)


def as_written(fit):
    """The warnings of the model that the reference has, as they come when each estimate is asked for by name."""
    model = Estimates(fit._analysis, fit.formula, has_checks=True, is_flexible=True)
    of_wald = every_fit.of_instruments(fit._analysis, fit._analysis.design.names)
    return [*of_wald, *model.warnings_of(map(model.plain, [*FAMILY, model.headline]))]


def test_warnings_are_earned_and_complete(entry):
    case, fit, reference = entry
    whole = as_written(fit)
    doubts, faults = true_doubts(case, fit, reference, whole), []
    for code, truth in doubts.items():
        said = bare(" ".join(warning for warning in whole if kind_of(warning) == code))
        if bool(said) != bool(truth):
            faults.append(f"{code}: {'unearned' if said else 'missing'}")
        elif isinstance(truth, list) and not re.search(r"and[\d,]+more", said):
            faults += [f"{code}: {name} is not named" for name in truth if bare(name) not in said]
    for warning in whole:
        if found := re.match("In '(.*?)', 'yes' is read as 1", warning):
            assert bare(found[1]) in case.yes_no
        elif found := re.match(r"'(.*?)' is not numeric, so it enters as (\d+) categories", warning):
            assert int(found[2]) > 12 and f"C({found[1]})" not in case.formula
        elif warning.code == "other_fixed_points":
            points = fit.fixed_points.estimate
            assert_close([reference.update(point) for point in points], points, "fixed points")
        elif kind_of(warning) == "leverage_one":
            leverages = (np.hstack([reference.basis, np.linalg.qr(reference.z)[0]]) ** 2).sum(axis=1)
            assert f"drops {(leverages > 1 - 1e-8).sum():,} rows" in warning
        elif kind_of(warning) == "negative_share":
            names = reference.wald.index[reference.wald.first_stage <= 0]
            assert len(names) and all(bare(name) in bare(warning) for name in names[:5])
        elif kind_of(warning) not in {*doubts, *STATISTICAL}:
            faults.append(f"nothing checks: {warning}")
    assert not faults, "\n".join([*faults, *whole])


def test_the_census_is_wide():
    table = pd.DataFrame(map(vars, SPECIFICATIONS))
    assert len(DATASETS) >= 12 and len(table.drop(columns="label").drop_duplicates()) >= 300
    kinds = table.groupby([table.effects.map(len), table.clusters.map(len), table.weights.notna()]).size()
    assert len(kinds) == 4 * 3 * 2
