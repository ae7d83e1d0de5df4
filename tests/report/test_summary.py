"""The summary, as text and in a notebook."""

from xml.etree import ElementTree

import pytest

import gmmlate
from gmmlate.report.text import columns_taken

DESIGNS = ["two", "one", "judges", "many", "failed", "odd"]


def prose(summary):
    return " ".join(str(summary).split())


def row(summary, name):
    (line,) = (line for line in str(summary).splitlines() if line.startswith(f"  {name}  "))
    return line.removeprefix(f"  {name}").split()


@pytest.mark.parametrize("design", DESIGNS)
def test_it_fits_on_one_screen(fits, design):
    lines = str(getattr(fits, design).summary()).splitlines()
    assert len(lines) <= 45
    assert max(map(len, lines)) <= 100
    assert "nan" not in " ".join(lines).split()


def test_rows_hold_the_fits_numbers(fits):
    fit, summary = fits.two, fits.two.summary()
    wald = fit.wald.loc["z2", ["estimate", "std_error", "first_stage", "first_stage_f"]]
    assert list(map(float, row(summary, "z2"))) == pytest.approx([*wald, *fit.weights.loc["z2"], 0.5], rel=5e-3)
    shown = [float(cell.strip("[],")) for cell in row(summary, "EGMM (iterated)")]
    assert shown == pytest.approx(fit.tidy().loc["egmm"].drop("p_value").tolist(), abs=5e-3)
    assert f"effective F {fit.first_stage().effective_f:.3g}" in prose(summary)
    assert f"counts each instrument equally and gives {fit.rt('equal').estimate:.3f}." in prose(summary)
    assert "Every estimate lies within" in prose(summary)
    assert "does not reject" in prose(summary)
    assert "*" not in prose(summary)


def test_negative_shares_the_range_and_a_rejection(fits):
    fit, summary = fits.judges, fits.judges.summary()
    assert (fit.weights < 0).any(axis=None)
    for name, shares in fit.weights.iterrows():
        assert [cell.endswith("*") for cell in row(summary, name)[4:8]] == (shares < 0).tolist()
    assert fit.tidy()["estimate"]["egmm"] < fit.wald["estimate"].min() < fit.tidy()["estimate"]["2sls"]
    assert ": TSGMM, EGMM, CUE. No average with nonnegative shares gives that." in prose(summary)
    assert "the J test (3 degrees of freedom) rejects" in prose(summary)


def test_hundreds_of_instruments_show_the_largest_share(fits):
    summary = fits.many.summary("complier_share")
    assert "The 300 Wald estimates run from" in prose(summary)
    assert len(row(summary, fits.many.weights.max(axis=1).idxmax())) == 9
    assert "counts each complier equally" in prose(summary)


def test_one_instrument_and_failed_estimators_have_no_j(fits):
    assert "every GMM estimator and every target gives this Wald estimate" in prose(fits.one.summary())
    assert "There is no J test" in prose(fits.failed.summary())
    assert row(fits.failed.summary(), "CUE (continuous)") == ["n/a"] * 3
    assert all(" ".join(warning.split()) in prose(fits.failed.summary()) for warning in fits.failed.warnings)


def test_a_weak_instrument_gets_its_anderson_rubin_set(pupils):
    assert "valid for weak instruments: coin [-inf," in prose(gmmlate.fit("y ~ [d ~ z1 + coin]", pupils).summary())


def test_a_surrogate_is_called_one(fits):
    assert "RT (staircase surrogate)" in prose(fits.judges.summary("staircase"))
    assert "as nearly as the instruments allow" in prose(fits.judges.summary("staircase"))


@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e4, 0), (1e14, 0), (1, 1e5)])
def test_any_units_keep_their_digits(fits, pupils, unit, shift):
    fit = gmmlate.fit("y ~ [d ~ z1 + z2]", pupils.assign(y=pupils["y"] * unit + shift * pupils["d"]))
    estimate, std_error, low, high = (float(cell.strip("[]").replace(",", "")) for cell in row(fit.summary(), "2SLS"))
    expected = fits.two.tidy().loc["2sls"].iloc[:4].tolist()
    assert [(estimate - shift) / unit, std_error / unit, (low - shift) / unit, (high - shift) / unit] == pytest.approx(
        expected, rel=5e-3
    )


def test_long_and_wide_names_keep_the_columns_in_line(pupils):
    names = {"z1": "距離", "z2": "lives near a college " * 4 + "now"}
    summary = gmmlate.fit("y ~ [d ~ `{z1}` + `{z2}`]".format(**names), pupils.rename(columns=names)).summary()
    (width,) = {columns_taken(line) for line in str(summary).splitlines() if line.endswith(("0.500", " RT"))}
    assert width <= 100


@pytest.mark.parametrize("design", DESIGNS)
def test_the_notebook_shows_the_same_words(fits, design):
    summary = getattr(fits, design).summary()
    page = ElementTree.fromstring(summary._repr_html_())
    assert " ".join(page.itertext()).split() == str(summary).split()
    assert len(page.findall("table")) == (1 if design == "one" else 2)
    assert page.find(".//b") is None


def test_a_wrong_target_is_refused(fits):
    with pytest.raises(gmmlate.GmmlateError, match="Did you mean 'equal'"):
        fits.two.summary("equals")
    with pytest.raises(gmmlate.GmmlateError, match="other instruments"):
        fits.two.summary(fits.judges.rt())
