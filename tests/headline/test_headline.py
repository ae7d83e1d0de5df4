"""What leads, and which call raises which warning."""

import warnings

import numpy as np
import pytest
from samples import codes_of, courts, offer

import gmmlate

COURTS = courts(judges=8, cases=400)


def raised(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    assert {one.filename for one in caught} <= {__file__}
    return result, [one.message.code for one in caught]


def test_each_design_has_its_headline(fits):
    assert [one.estimate().name for one in (fits.one, fits.two, fits.judges, fits.many)] == [
        *["2sls"] * 3,
        "complier_share",
    ]
    assert gmmlate.fit("y ~ [d ~ C(judge)] | cell", COURTS).estimate().name == "ujive"
    assert gmmlate.fit("y ~ [d ~ C(judge)] | cell", COURTS, where="judge < 4").estimate().name == "2sls"


def test_renaming_the_judges_changes_no_line_of_the_summary():
    summaries = [
        str(gmmlate.fit("y ~ [d ~ C(judge)] | cell", data).summary())
        for data in (COURTS, COURTS.eval("judge = 9 - judge"))
    ]
    assert summaries[0] == summaries[1] and "by UJIVE" in summaries[0] and "RT (" not in summaries[0]


def test_one_instrument_has_one_estimate_beside_ols(fits):
    assert not [
        name for name in ("TSGMM", "EGMM", "CUE", "RT") if name in str(fits.one.summary()) + fits.one.to_latex()
    ]
    assert list(fits.one.tidy().index) == ["2sls", "ols"]


def test_the_summary_the_table_and_the_plot_lead_alike(fits):
    assert "by RT (complier share)" in " ".join(str(fits.many.summary()).split())
    assert gmmlate.table(fits.many).to_frame().loc["Estimator"].item() == "RT (complier share)"
    assert fits.many.plot().axes[1].get_yticklabels()[0].get_text() == "RT (complier share)"
    assert fits.many.to_latex().splitlines()[2].startswith(" & RT (complier share) & 2SLS")


def test_a_trial_with_covariates_gaps_and_words_raises_nothing_and_keeps_its_notes():
    data, rng = offer()
    data = data.assign(
        d=np.where(data["d"], "yes", "no"), y=data["y"].mask(data.index % 20 == 0), age=rng.integers(20, 60, len(data))
    )
    fit, codes = raised(gmmlate.fit, "y ~ x + age + I(2 * age) + [d ~ z]", data)
    assert codes == [] == raised(gmmlate.table, fit)[1]
    assert codes_of(fit) == ["dropped_rows", "two_labels", "dropped_control"] and str(fit.summary()).count("Note:") == 3


def test_a_weak_instrument_beside_a_strong_one_concerns_only_what_rests_on_it(pupils):
    fit, codes = raised(gmmlate.fit, "y ~ [d ~ z2 + I(w > 1)]", pupils)
    assert codes == [] and "weak_instrument" in codes_of(fit) and "not for 2SLS" not in str(fit.summary())
    assert "RT at equal weights is not shown" in str(fit.summary())
    assert "weak_instrument" in raised(lambda: fit.wald)[1] and "weak_instrument" in raised(fit.rt)[1]
    assert raised(fit.rt, [1, 0])[1] == [] == raised(fit.tidy)[1]


def test_weak_judges_warn_of_ujive_and_the_table_adds_its_interval():
    data = courts(judges=60, cases=20).assign(judge=lambda rows: rows.index % 60)
    fit, codes = raised(gmmlate.fit, "y ~ [d ~ C(judge)]", data)
    assert "weak_instrument" in codes and "many_instruments" not in codes
    assert "many_instruments" in raised(fit.estimate, "2sls")[1]
    table, again = raised(gmmlate.table, fit)
    assert again == [] and "95% interval" in table.to_frame().index


def test_six_outcomes_raise_a_warning_once(pupils):
    formula = " + ".join(f"I(y + {size} * w)" for size in range(6)) + " ~ [d ~ z1 + z2]"
    fits, codes = raised(gmmlate.fit_many, formula, pupils, cluster="town")
    assert len(codes) == len(set(codes))
    assert raised(gmmlate.table, fits, estimators=["egmm", "gmm2s"])[1].count("few_clusters") <= 2
    weak, codes = raised(gmmlate.fit_many, formula.replace("z1 + z2", "coin"), pupils, split="z1")
    assert codes == ["weak_instrument"] and raised(weak.tidy)[1] == []


@pytest.mark.parametrize("instruments", ["C(shift):C(week)", "C(shift)"])
def test_leniency_is_not_advised_for_what_are_no_judges(instruments):
    data = courts(judges=20, cases=400).assign(
        shift=lambda rows: rows["judge"] // 5, week=lambda rows: rows.index % 120
    )
    fit = gmmlate.fit(f"y ~ [d ~ {instruments}] | week", data)
    with pytest.raises(gmmlate.GmmlateError) as refusal:
        fit.margins()
    assert "leniency" not in " ".join([str(refusal.value), str(fit.summary()), fit.withheld or ""])


def test_a_target_that_is_all_but_reached_is_not_called_unreachable(fits):
    """No average puts more weight on the first margin than the first threshold does."""
    own = fits.judges.types().inner["lenience>=Q2"].to_numpy()
    for extra, is_reached in ((0.001, True), (0.2, False)):
        target = fits.judges.rt(gmmlate.TypeWeights(own + extra * (np.arange(len(own)) == 0)))
        assert target.reachable == is_reached == ("not_reachable" not in codes_of(target))
