"""The estimator that docs/architecture.md adds, against a fit that has its instrument alone."""

import re

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gmmlate
from gmmlate.estimators import table


@pytest.fixture
def fits(root, pupils):
    (recipe,) = re.findall(r"```python\n(.*?)```", (root / "docs/architecture.md").read_text("utf-8"), re.DOTALL)
    exec(recipe, {})
    rng = np.random.default_rng(1)
    # The trait tells the two instruments' compliers apart, so another estimator's mean would not pass.
    age = 5 * pupils["y"] * pupils["d"] + rng.normal(size=len(pupils))
    data = pupils.assign(age=age, gapped=age.mask(rng.random(len(age)) < 0.2), in_bonn=pupils["town"] == "Köln")
    yield [gmmlate.fit(f"y ~ [d ~ {z}] | town", data, cluster="room", weights="w") for z in ("z1 + z2", "z1")]
    del table.ESTIMATORS["first"], table.LABELS["first"]


def test_it_has_the_interval_of_iv_on_that_instrument_and_is_shown(fits):
    both, alone = fits
    assert both.tidy(["first"]).to_numpy() == pytest.approx(alone.tidy(["2sls"]).to_numpy(), nan_ok=True)
    assert "First IV" in str(both.summary(estimators=["first"])) and "First IV" in both.to_latex(estimators=["first"])


@pytest.mark.parametrize("trait", ["age", "gapped"])
def test_its_complier_means_are_its_own(fits, trait):
    both, alone = fits
    means = both.compliers([trait], estimators=["first", "ujive"]).loc[trait]
    assert list(means.loc["first"]) == pytest.approx(list(alone.compliers([trait]).loc[trait, "2sls"]))
    assert list(means.loc["first"]) == pytest.approx(list(means.loc["z1"]))
    assert abs(means["estimate"]["first"] - means["estimate"]["ujive"]) > 0.1


@pytest.mark.parametrize("trait", ["age", "gapped"])
def test_its_balance_test_is_its_fit_of_the_trait(fits, trait):
    both, alone = (fit.refit(correction="none") for fit in fits)
    found, direct = both.balance([trait], estimator="first").loc[trait], alone.refit(outcome=trait).estimate("2sls")
    assert list(found[["estimate", "std_error", "p_value"]]) == pytest.approx(
        [direct.estimate, direct.std_error, direct.p_value]
    )


def test_an_absorbed_trait_has_no_test_under_any_estimator(fits):
    tables = [fits[0].balance(["in_bonn"], estimator=name) for name in ("ujive", "first", "2sls", "egmm")]
    assert tables[0]["std_error"].isna().all()
    for one in tables[1:]:
        assert_frame_equal(one, tables[0])


def test_its_contrasts_have_the_covariance(fits):
    both, alone = fits
    assert (both.estimate("first") - alone.estimate("2sls")).std_error == pytest.approx(0, abs=1e-10)
    # The average of two Wald estimates, less the first, is half their difference.
    gap, covariance = both.rt("equal") - both.estimate("first"), both.wald_covariance.to_numpy()
    assert gap.std_error == pytest.approx(np.sqrt([1, -1] @ covariance @ [1, -1]) / 2)
