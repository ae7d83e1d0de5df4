"""LaTeX tables: their cells, and what a TeX engine makes of them."""

import re
import shutil
import subprocess

import pytest

import gmmlate
from gmmlate.report.text import escape


def cells(latex, title, below=0):
    rows = [re.split(r"(?<!\\)&", line.removesuffix(r"\\")) for line in latex.splitlines() if line.endswith(r"\\")]
    place = [row[0].strip() for row in rows].index(title)
    return [cell.strip() for cell in rows[place + below][1:]]


def test_one_fit(fits):
    fit, target = fits.judges, fits.judges.rt()
    latex = fit.to_latex(targets=["equal"], digits=2)
    assert cells(latex, "") == ["", "2SLS", "TSGMM", "EGMM", "CUE", "RT (equal)"]
    assert cells(latex, "Estimate")[1:] == [f"{value:.2f}" for value in [*fit.tidy()["estimate"], target.estimate]]
    assert cells(latex, "Standard error")[-1] == f"({target.std_error:.2f})"
    wald, shares = fit.wald.iloc[-1], [f"{value:.3f}".replace("-", "$-$") for value in fit.weights.iloc[-1]]
    assert cells(latex, r"lenience $\geq$ Q5") == [f"{wald.estimate:.2f} ({wald.std_error:.2f})", *shares, "0.250"]
    assert cells(latex, "Observations")[1:] == ["6,000"] * 5


def test_shares_are_listed_only_for_a_few_instruments(fits):
    assert "Share" in fits.two.to_latex()
    assert "Share" not in fits.two.to_latex(shares=False) + fits.many.to_latex() + fits.one.to_latex()
    assert "J statistic" not in fits.one.to_latex()
    assert cells(fits.failed.to_latex(), "Estimate")[2:] == ["n/a"] * 3


def test_fits_side_by_side(fits):
    latex = gmmlate.to_latex({"all_%": fits.odd, "one": fits.one}, targets="equal")
    assert cells(latex, "") == [r"all\_\%", "one"]
    assert cells(latex, "RT (equal)") == [f"{fit.rt().estimate:.3f}" for fit in (fits.odd, fits.one)]
    assert cells(latex, "CUE", below=1) == [f"({fit.gmm('cue').std_error:.3f})" for fit in (fits.odd, fits.one)]
    assert cells(latex, "EGMM", below=2) == [f"{fits.odd.tidy()['j_stat']['egmm']:.2f}", ""]
    assert cells(latex, r"Clusters (room\_\#)") == ["60", ""]
    assert cells(gmmlate.to_latex([fits.two, fits.one]), "") == ["(1)", "(2)"]


def test_targets_of_one_kind_are_told_apart(fits):
    assert cells(fits.two.to_latex(targets=[[1, 0], {"z2": 1}]), "")[-2:] == ["RT (fixed 1)", "RT (fixed 2)"]


def test_a_targets_warnings_are_not_lost(fits):
    with pytest.warns(gmmlate.GmmlateWarning, match="not reachable"):
        assert "RT (staircase surrogate)" in fits.judges.to_latex(targets=["staircase"])
    with pytest.warns(gmmlate.GmmlateWarning, match="not reachable"):
        assert "RT (staircase surrogate)" in gmmlate.to_latex([fits.judges], targets=["staircase"])


def test_tiny_units_do_not_print_as_zero(fits, pupils):
    latex = gmmlate.fit("y ~ [d ~ z1 + z2]", pupils.assign(y=pupils["y"] * 1e-9)).to_latex()
    assert cells(latex, "Estimate")[1] == rf"${fits.two.gmm('2sls').estimate:.2f}\times10^{{-9}}$"


def test_refusals(fits):
    for wrong in (fits.two, [], [fits.two, "fit"]):
        with pytest.raises(gmmlate.GmmlateError, match="list of fits"):
            gmmlate.to_latex(wrong)
    with pytest.raises(gmmlate.GmmlateError, match="belongs to one fit"):
        gmmlate.to_latex([fits.two, fits.failed], targets=[fits.two.rt()])
    with pytest.raises(gmmlate.GmmlateError, match="digits"):
        fits.two.to_latex(digits=-1)


def test_escapes():
    assert escape("_%&#$\\{}") == r"\_\%\&\#\$\textbackslash{}\{\}"
    assert escape("λΔ\n\ne\u0301") == r"$\lambda$$\Delta$  é"


@pytest.mark.skipif(shutil.which("latexmk") is None, reason="latexmk is not installed")
def test_every_table_compiles_and_names_stay_text(fits, tmp_path):
    from pypdf import PdfReader

    tables = [fit.to_latex(targets=["equal"]) for fit in vars(fits).values()]
    tables.append(gmmlate.to_latex({r"\undefined{50%}": fits.odd, "[b] αλΩ≤": fits.failed, "*": fits.many}))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text("\n\n".join([preamble, *tables, r"\end{document}"]), "utf-8")
    run = subprocess.run(
        ["latexmk", "-pdf", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True, errors="replace"
    )
    assert run.returncode == 0, run.stdout
    text = "".join("".join(page.extract_text() for page in PdfReader(tmp_path / "all.pdf").pages).split())
    for written in (r"#1\frac{", "&$x", "<b>", "{50%}"):
        assert written in text
