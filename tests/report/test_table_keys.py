"""A table's rows and columns go by what they are. A label is only their text."""

import csv
import html
import io

import numpy as np
import pandas as pd
import pytest
from samples import courts, through_stata

import gmmlate
from gmmlate import exhibits

DATA = courts().assign(
    z=lambda rows: 1 * (rows["strictness"] > 0),
    z2=lambda rows: rows["judge"] % 2,
    g=lambda rows: 1 + rows.index % 3,
    a=lambda rows: rows.index % 5,
)


def cells(fits, **options):
    return gmmlate.table(fits, **options).to_frame()


def test_each_number_stands_under_its_own_estimators_name():
    judges, steps = (gmmlate.fit(f"y ~ [d ~ {terms}]", DATA) for terms in ("C(judge)", "z + z2"))
    frame = cells([judges, steps], targets=["equal"], digits=5)
    assert frame.loc["UJIVE"].tolist() == [f"{judges.estimate('ujive').estimate:.5f}", ""]
    assert frame.loc["2SLS"].tolist() == ["", f"{steps.estimate('2sls').estimate:.5f}"]


def test_a_target_that_is_one_columns_headline_has_one_row():
    fits = [gmmlate.fit(f"y ~ [d ~ {terms}]", DATA) for terms in ("z + z2", "by(z, g)")]
    for latex in (gmmlate.table(fits, targets=["complier_share"]).to_latex(), gmmlate.to_latex(fits)):
        assert (
            latex.partition("bottomrule")[0].count("RT (complier share") == 1
            and f"{fits[1].estimate().estimate:.3f}" in latex
        )


@pytest.mark.parametrize("terms", ["z", "z + z2", "C(judge)", "by(z, g)"])
def test_every_report_leads_with_the_headline(terms):
    fit = gmmlate.fit(f"y ~ [d ~ {terms}]", DATA)
    headline, tidy = fit.estimate(), fit.tidy()
    assert list(tidy.index) == fit.shown and tidy.index[0] == headline.name
    assert tidy.iloc[0][["estimate", "p_value"]].tolist() == [headline.estimate, headline.p_value]
    shown = cells(fit).iloc[0, 0]
    assert float(shown) == pytest.approx(headline.estimate, abs=5e-3)
    assert f" is {shown} (" in " ".join(str(fit.summary()).split())
    assert fit.to_latex(shares=False).splitlines()[4].split(" & ")[1] == shown.replace("-", "$-$")
    represented = fit.compliers(["x"]).loc["x"].index
    assert headline.name in represented or "RT (complier share)" in represented


def test_j_is_shown_when_asked_for_or_the_notes_say_why_not():
    two, one = (gmmlate.fit(f"y ~ [d ~ {terms}]", DATA) for terms in ("z + z2", "z"))
    table = gmmlate.table([two, one], statistics=["j"])
    assert table.to_frame().loc["J statistic (EGMM)"].tolist() == [f"{two.j_test().statistic:.2f}", ""]
    assert "no J test" in " ".join(str(table).split())


@pytest.mark.parametrize("outcomes", ["y", "y + x"])
def test_subgroups_keep_their_numbers_whatever_their_labels_and_name_their_split(outcomes):
    data = through_stata(DATA, {"g": "Sector"}, g={1: "All", 2: "Other", 3: "Other"})
    table = gmmlate.table(gmmlate.fit_many(f"{outcomes} ~ [d ~ z]", data, split="g"), digits=5)
    for _, part in DATA.groupby("g"):
        assert f"{gmmlate.fit('y ~ [d ~ z]', part).estimate().estimate:.5f}" in table.to_frame().to_numpy()
    assert all(f"Sector = {label}" in str(table) for label in ("All", "Other (2)", "Other (3)"))


def test_each_column_has_its_own_files_labels():
    waves = [through_stata(DATA, {"y": f"Pay in {year}", "d": f"Held in {year}"}) for year in (1995, 2005)]
    frame = cells([gmmlate.fit("y ~ [d ~ z]", wave) for wave in waves])
    assert list(frame.columns.get_level_values(0)) == ["Pay in 1995", "Pay in 2005"]
    assert [cell != "" for cell in frame.loc["Held in 2005"]] == [False, True]


@pytest.mark.parametrize("from_file", [True, False])
def test_instruments_with_one_label_keep_their_rows(from_file):
    labels = dict.fromkeys(["z", "z2"], "Offer")
    fit = gmmlate.fit("y ~ [d ~ z + z2]", through_stata(DATA, labels if from_file else None))
    column = cells(fit, labels=None if from_file else labels, digits=4).iloc[:, 0]
    for name, slope in fit.first_stage().coefficients["estimate"].items():
        assert column[f"First stage: Offer ({name})"] == f"{slope:.4f}"


@pytest.mark.parametrize("forms", [("[d ~ z] | g^a", "[d ~ z] | a^g"), ("x:w + [d ~ z]", "w:x + [d ~ z]")])
def test_a_product_in_two_orders_has_one_row(forms):
    frame = cells([gmmlate.fit(f"y ~ {form}", DATA) for form in forms], statistics=["controls"])
    assert (frame == "Yes").all(axis=1).sum() == 1 and not (frame == "No").any(axis=None)


def test_a_mean_and_the_users_numbers_keep_their_own_digits():
    rng = np.random.default_rng(0)
    idle = pd.DataFrame({"y": np.arange(2000) % 25 == 0, "d": rng.normal(size=2000) / 1e3, "z": rng.random(2000) < 0.5})
    fit = gmmlate.fit("y ~ [d ~ z]", idle)
    column = cells(fit, rows={"Year": [2005], "Share": [0.25]}).iloc[:, 0]
    assert fit.estimate().std_error > 100 and column[["Outcome mean", "Year", "Share"]].tolist() == [
        "0.040",
        "2005",
        "0.25",
    ]
    assert "mean is 0.040" in str(fit.summary())


@pytest.mark.parametrize("text", ["{{[a](b.html)}}", "`x`", "=1+1", "+a", "<i>"])
def test_text_stays_text_in_html_and_in_csv_headers(text):
    page = gmmlate.table(gmmlate.fit("y ~ [d ~ z]", DATA), labels={"y": text, "d": text}).to_html()
    assert page.count(f">{html.escape(text)}<") == 2
    table = pd.DataFrame({text: [text], "n": [-1.0]}, pd.Index([text], name=text))
    written = [cell for row in csv.reader(io.StringIO(exhibits.to_csv(table).decode())) for cell in row]
    assert written.count(f"'{text}" if text[0] in "=+" else text) == 4 and "-1.0" in written


def test_a_name_may_be_in_another_letter_case_unless_two_columns_then_match():
    expected = gmmlate.fit("y ~ x + [d ~ z]", DATA, cluster="week", where="a > 0")
    upper = gmmlate.fit("y ~ x + [d ~ z]", DATA.rename(columns=str.upper), cluster="week", where="a > 0")
    pd.testing.assert_frame_equal(upper.tidy(), expected.tidy())
    pd.testing.assert_frame_equal(upper.balance(["w"]), expected.balance(["w"]))
    assert cells(upper, labels={"D": "Held"}).index[0] == "Held"
    with pytest.raises(gmmlate.GmmlateError, match="'Pay', 'PAY'"):
        gmmlate.fit("pay ~ [d ~ z]", DATA.assign(Pay=DATA["y"], PAY=DATA["x"]))
    with pytest.raises(gmmlate.GmmlateError, match="both 'd' and 'D'"):
        gmmlate.fit("y ~ D:x + [d ~ z]", DATA)
