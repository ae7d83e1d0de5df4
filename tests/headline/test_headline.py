"""Which estimate leads in each design, and what a report says beside it."""

import numpy as np
import pytest
from samples import codes_of, courts

import gmmlate

JUDGES_FORMULA = "y ~ [d ~ C(judge)] | cell"
COURTS = courts(judges=8, cases=400)


def test_each_design_has_its_headline(fits):
    eight_judges = gmmlate.fit(JUDGES_FORMULA, COURTS)
    four_judges = gmmlate.fit(JUDGES_FORMULA, COURTS, where="judge < 4")

    assert fits.one.estimate().name == "2sls"
    assert fits.two.estimate().name == "2sls"
    assert fits.judges.estimate().name == "2sls"
    assert fits.many.estimate().name == "complier_share"
    assert eight_judges.estimate().name == "ujive"
    assert four_judges.estimate().name == "2sls"


def test_renaming_the_judges_changes_no_line_of_the_summary():
    renamed = COURTS.eval("judge = 9 - judge")

    summary = str(gmmlate.fit(JUDGES_FORMULA, COURTS).summary())
    renamed_summary = str(gmmlate.fit(JUDGES_FORMULA, renamed).summary())

    assert summary == renamed_summary
    assert "by UJIVE" in summary
    assert "RT (" not in summary


def test_one_instrument_has_one_estimate_beside_ols(fits):
    reports = str(fits.one.summary()) + fits.one.to_latex()

    for name in ("TSGMM", "EGMM", "CUE", "RT"):
        assert name not in reports
    assert list(fits.one.tidy().index) == ["2sls", "ols"]


def test_the_summary_the_table_and_the_plot_lead_alike(fits):
    sites = fits.many

    unwrapped_summary = " ".join(str(sites.summary()).split())
    table = gmmlate.table(sites).to_frame()
    plot_labels = sites.plot().axes[1].get_yticklabels()
    latex_header = sites.to_latex().splitlines()[2]

    assert "by RT (complier share)" in unwrapped_summary
    assert table.loc["Estimator"].item() == "RT (complier share)"
    assert plot_labels[0].get_text() == "RT (complier share)"
    assert latex_header.startswith(" & RT (complier share) & 2SLS")


@pytest.mark.parametrize("instruments", ["C(shift):C(week)", "C(shift)"])
def test_leniency_is_not_advised_for_what_are_no_judges(instruments):
    cases = courts(judges=20, cases=400)
    data = cases.assign(shift=cases["judge"] // 5, week=cases.index % 120)
    fit = gmmlate.fit(f"y ~ [d ~ {instruments}] | week", data)

    with pytest.raises(gmmlate.GmmlateError) as refusal:
        fit.margins()

    assert "leniency" not in str(refusal.value)
    assert "leniency" not in str(fit.summary())
    assert "leniency" not in (fit.withheld or "")


def test_a_target_that_is_all_but_reached_is_not_called_unreachable(fits):
    """No average puts more weight on the first margin than the first threshold does."""
    first_threshold = fits.judges.types().inner["lenience>=Q2"].to_numpy()

    for excess, is_reached in ((0.001, True), (0.2, False)):
        type_weights = np.array(first_threshold)
        type_weights[0] += excess
        target = fits.judges.rt(gmmlate.TypeWeights(type_weights))

        has_warning = "not_reachable" in codes_of(target)
        assert target.reachable == is_reached
        assert has_warning != is_reached
