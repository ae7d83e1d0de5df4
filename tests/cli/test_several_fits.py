"""Several outcomes, subgroups, the table for a paper and the further methods, from the command."""

import io
from pathlib import Path

import pandas as pd
import pytest

import gmmlate
from gmmlate import methods
from gmmlate.cli import arguments
from gmmlate.design.controls import learned

FORMULA = "y + w ~ [d ~ z1 + z2]"


def test_the_json_the_files_and_the_summary_are_fit_manys(command, fit_json, pupils):
    flags = ["--split", "town", "--where", "year >= 3", "--cluster", "room"]
    fits = gmmlate.fit_many(FORMULA, pupils, split="town", where="year >= 3", cluster="room")
    record = fit_json("data.csv", FORMULA, *flags)
    assert [row["p_adjusted"] for row in record["outcomes"]] == pytest.approx(fits.tidy()["p_adjusted"].tolist())
    assert [row["std_error"] for row in record["differences"]] == pytest.approx(
        fits.differences()["std_error"].tolist()
    )
    done = command(
        "fit",
        "data.csv",
        FORMULA,
        *flags,
        "--csv",
        "out",
        "--save",
        "t.tex",
        "--save",
        "t.docx",
        "--label",
        "y",
        "Pay",
        "--stars",
    )
    assert (done.out, done.err) == (f"{fits.summary()}\n", "")
    assert Path("t.tex").read_text("utf-8") == gmmlate.table(fits, labels={"y": "Pay"}, stars=True).to_latex()
    assert pd.read_csv("out/outcomes.csv")["estimate"].tolist() == pytest.approx(fits.tidy()["estimate"].tolist())
    assert Path("t.docx").read_bytes().startswith(b"PK")


@pytest.mark.parametrize("formula", ["y ~ [d ~ z1 + z2]", FORMULA])
def test_every_method_is_printed_and_written(command, fit_json, fits, formula):
    flags = ["--method", *arguments.METHODS, "--traits", "year", "--extrapolate"]
    done = command("fit", "data.csv", formula, *flags, "--csv", "out")
    assert (done.code, done.err) == (0, "") and all(f"\n{name}:\n" in done.out for name in arguments.METHODS)
    assert pd.read_csv(io.BytesIO(Path("out/late.csv").read_bytes()))["estimate"][0] == pytest.approx(
        fits.two.late().estimate
    )
    assert fit_json("data.csv", formula, *flags)["methods"]["mte"][1]["estimate"] == pytest.approx(
        fits.two.mte(extrapolate=True).att.estimate
    )


def test_an_average_beyond_the_data_has_no_numbers_and_the_flag_is_named(fit_json):
    record = fit_json("data.csv", "y ~ [d ~ z1 + z2]", "--method", "mte")
    assert record["methods"]["mte"][1]["estimate"] is None and "--extrapolate" in " ".join(record["warnings"])


def test_the_choices_are_the_librarys(fits):
    assert learned.LEARNERS == arguments.LEARNERS
    assert all(len(methods.table_of(name, fits.two, traits=["year"])[0]) for name in arguments.METHODS)


@pytest.mark.parametrize("learner", arguments.LEARNERS)
def test_a_learner_by_name(fit_json, fits, learner):
    pytest.importorskip("sklearn")
    headline = fit_json("data.csv", "y ~ year + [d ~ z1 + z2]", "--learner", learner)["headline"]
    assert 0 < abs(headline["estimate"] - fits.two.estimate().estimate) < headline["std_error"]


def test_a_plot_of_several_fits_is_refused(command):
    done = command("fit", "data.csv", FORMULA, "--plot", "wald", "a.pdf")
    assert done.code == 1 and "draws one fit" in done.err
