"""Each kind of table sets beside an estimate the numbers that belong to it."""

import pytest

import gmmlate


@pytest.fixture(scope="module")
def data():
    return gmmlate.example_data()


def test_the_plug_in_has_the_f_of_our_own_table(data):
    fit = gmmlate.fit("earnings ~ [trained ~ by(offered, district)]", data)
    (row,) = [line for line in str(gmmlate.table(fit)).splitlines() if "First-stage F" in line]

    assert row.split()[-1] == f"{fit.__maketables_stat__('f_statistic'):,.1f}"


def test_a_flexible_headline_has_no_shares_on_the_wald_estimates_as_written(data):
    data = data.assign(eligible=data["voucher"] | ((data["age"] - 40).abs() < 5), site=data["district"] % 2)
    fit = gmmlate.fit("earnings ~ age + [trained ~ by(eligible, site)]", data)
    (heading,) = [line for line in fit.to_latex().splitlines() if line.startswith("Instrument &")]

    assert fit.shown[:2] == ["complier_share_flexible", "complier_share"]
    assert [cell.strip() for cell in heading.split("&")[2:4]] == ["", "Share"]


def test_an_estimator_that_is_named_twice_is_shown_once(fits):
    twice = gmmlate.table(fits.two, estimators=["2sls", "2sls"])
    assert str(twice) == str(gmmlate.table(fits.two, estimators=["2sls"]))
