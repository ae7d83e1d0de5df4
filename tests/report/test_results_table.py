"""The table for a paper: its cells, and that each format holds them as text."""

import html
import shutil
import subprocess

import pandas as pd
import pytest
from samples import courts

import gmmlate

ODD = r"R&D: 100% of $x_1$ #2 <b>\input{no}</b> =1+1"
DATA = courts().assign(high=lambda rows: 1 * (rows["y"] > 1), z=lambda rows: 1 * (rows["strictness"] > 0))
DATA.attrs["variable_labels"] = {"y": "Earnings", "d": "Detained", "cell": "Court"}


@pytest.fixture(scope="module")
def many():
    return gmmlate.fit_many("y + high ~ x + [d ~ z] | cell", DATA, cluster="week")


@pytest.fixture(scope="module")
def odd(many):
    return gmmlate.table(
        many, labels={"high": ODD, "z": ODD}, rows={ODD: [ODD, -1.5]}, notes=ODD, caption=ODD, stars=True
    )


def test_the_cells_are_the_fits_numbers(many):
    frame, fit = gmmlate.table(many, digits=4, stars=[0.5, 0.01, 1e-6]).to_frame(), many["y"]
    column, estimate = frame["Earnings", "(1)"], fit.estimate()
    assert (
        column.iloc[:2].tolist() == [f"{estimate.estimate:.4f}**", f"({estimate.std_error:.4f})"]
        and frame.index[0] == "Detained"
    )
    right = {
        "Reduced form: z": fit.reduced_form()["estimate"].item(),
        "First stage: z": fit.first_stage().coefficients["estimate"].item(),
        "Outcome mean": DATA["y"].mean(),
        "Untreated compliers' mean": fit.complier_means()["estimate"]["untreated"],
    }
    assert {title: column[title].rstrip("*") for title in right} == {
        title: f"{value:.4f}" for title, value in right.items()
    }
    assert column["First-stage F"] == f"{fit.first_stage().effective_f:.1f}"
    assert column[["x", "Court fixed effects", "Observations", "Clusters (week)"]].tolist() == [
        "Yes",
        "Yes",
        "1,200",
        "40",
    ]


def test_specifications_across_and_estimators_down():
    fits = {
        name: gmmlate.fit(f"y ~ {controls}[d ~ z + strictness]", DATA)
        for name, controls in {"Bare": "", "Full": "x + w + "}.items()
    }
    frame = gmmlate.table(fits, estimators=["ols", "gmm2s"], targets=["equal"], rows={"Mine": [True, None]}).to_frame()
    assert list(frame.columns.get_level_values(1)) == ["Bare", "Full"]
    assert frame.loc["Controls"].tolist() == ["No", "Yes"] and frame.loc["Mine"].tolist() == ["Yes", ""]
    assert frame.loc["J statistic"].tolist() == [f"{fit.j_test('gmm2s').statistic:.2f}" for fit in fits.values()]
    assert frame.loc["RT (equal)"].tolist() == [f"{fit.rt().estimate:.3f}" for fit in fits.values()]


def test_subgroups_get_panels_or_columns_and_a_test():
    several, one = (gmmlate.fit_many(f"{left} ~ [d ~ z]", DATA, split="shift") for left in ("y + high", "y"))
    frame = gmmlate.table(several).to_frame()
    assert list(frame.index.unique(0)) == ["Panel A: All", "Panel B: shift = 0", "Panel C: shift = 1"]
    assert frame.xs("Equal effects: p-value", level=1).iloc[0].tolist() == [
        f"{p:.3f}" for p in several.differences()["p_value"]
    ]
    assert list(
        gmmlate.table(one, labels={"shift=0": "Day", "shift": "Late"}).to_frame().columns.get_level_values(1)
    ) == ["All", "Day", "Late = 1"]


@pytest.mark.slow
def test_each_estimator_gives_the_sample_that_it_used(real_data):
    fit = gmmlate.fit("ln_total_patents_appl ~ [dallowed ~ C(examiner)] | ind_year", real_data("fhl.rda"))
    column = gmmlate.table(fit, estimators=["2sls", "ujive"]).to_frame().iloc[:, 0]
    assert column[["Observations", "Instruments", "Observations, 2SLS"]].tolist() == ["32,515", "4,238", "34,435"]
    assert "Observations & 32,515 & 34,435 & 34,435" in fit.to_latex()
    assert "Observations, 2SLS & 34,435" in gmmlate.to_latex([fit])


def test_html_word_and_csv_keep_text_as_text(odd, tmp_path):
    from docx import Document

    page = odd._repr_html_()
    assert "<b>" not in page and html.unescape(page).count(ODD) == 7
    odd.save(tmp_path / "table.docx")
    document = Document(tmp_path / "table.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert ODD in document.paragraphs[0].text and [ODD, ODD, "−1.5"] in rows and rows[-1][0].startswith(ODD)
    assert [row[1].replace("−", "-") for row in rows[2:-1]] == odd.to_frame().iloc[:, 0].tolist()
    gmmlate.table(gmmlate.fit("y ~ [d ~ z]", DATA), labels={"y": "=1+1", "d": "@d"}).save(tmp_path / "table.csv")
    cells = pd.read_csv(tmp_path / "table.csv", header=None, dtype=str).fillna("").to_numpy().ravel()
    assert not [cell for cell in cells if cell.startswith(("=", "@", "("))]


def test_the_latex_compiles_within_the_page_with_booktabs_alone(odd, fits, tmp_path, require):
    from pypdf import PdfReader

    require(shutil.which("latexmk"), "latexmk is not installed.")
    six = gmmlate.fit_many(" + ".join(f"I(y * {10**power})" for power in range(6)) + " ~ [d ~ z]", DATA, split="shift")
    tables = [gmmlate.table(six, stars=True), *map(gmmlate.table, vars(fits).values())]
    preamble = r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs}\begin{document}"
    body = [odd.to_latex("tab:odd"), *(table.to_latex() for table in tables)]
    (tmp_path / "all.tex").write_text("\n\n".join([preamble, *body, r"\end{document}"]), "utf-8")
    run = subprocess.run(
        ["latexmk", "-pdf", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True, errors="replace"
    )
    assert run.returncode == 0, run.stdout
    text = "".join("".join(page.extract_text() for page in PdfReader(tmp_path / "all.pdf").pages).split())
    assert "100%of$x" in text and r"<b>\input{no}</b>" in text
    assert "Overfull \\hbox" not in (tmp_path / "all.log").read_text(errors="replace")


def test_a_fit_stands_beside_pyfixests_in_maketables():
    import maketables

    pyfixest = pytest.importorskip("pyfixest")
    ours = gmmlate.fit("y ~ x + [d ~ z] | cell", DATA, cluster="week")
    table = maketables.ETable([ours, pyfixest.feols("y ~ x | cell | d ~ z", DATA)], coef_fmt="b:.4f").df.droplevel(0)
    assert all(len(set(table.loc[row].str.strip())) == 1 for row in ("Detained", "x", "Court", "Observations"))
    assert float(table.loc["Detained"].iloc[0]) == pytest.approx(ours.estimate().estimate, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["tsls"]}, "Did you mean '2sls'"),
        ({"statistics": ["r2"]}, "A statistic must be one of"),
        ({"rows": {"Mine": [1]}}, "a list of 2 values"),
        ({"stars": [5]}, "levels such as"),
        ({"digits": -1}, "whole number"),
        ({"labels": ["a"]}, "labels is a dict"),
    ],
)
def test_a_mistake_names_its_cause(many, options, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        gmmlate.table(many, **options)


def test_a_file_that_cannot_be_written_is_named(odd, tmp_path):
    (tmp_path / "file").write_text("")
    for path, message in {"table.pdf": "End its name with", "file/table.tex": "Cannot write"}.items():
        with pytest.raises(gmmlate.GmmlateError, match=message):
            odd.save(tmp_path / path)


def test_rows_of_named_estimators_come_with_each_columns_treatment():
    fits = [gmmlate.fit(f"y ~ [{treatment} ~ z]", DATA) for treatment in ("d", "strictness")]
    text = " ".join(str(gmmlate.table(fits, estimators=["ols", "2sls"])).split())
    assert "The treatment is Detained in (1). The treatment is strictness in (2)." in text


def test_the_complier_share_has_the_f_of_the_pooled_first_stage():
    fit = gmmlate.fit("y ~ [d ~ by(z, cell)]", DATA, correction="none")
    by_arm = DATA.groupby(["cell", "z"])["d"]
    size, stage = DATA.groupby("cell").size(), by_arm.mean().unstack().diff(axis=1)[1]
    within = size**2 @ (by_arm.var(ddof=0) / by_arm.size()).groupby("cell").sum()
    expected = (size @ stage) ** 2 / (within + size @ (stage - size @ stage / size.sum()) ** 2)
    assert float(gmmlate.table(fit).to_frame().loc["First-stage F (pooled)"].iloc[0]) == pytest.approx(
        expected, abs=0.05
    )
