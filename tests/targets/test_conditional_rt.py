"""RT within cells, averaged by the cells' sizes, beside the usual estimate that absorbs them (FWL)."""

import numpy as np
import pandas as pd
import pytest
from laboratory import EXAMINER_FORMULA, Lab, close, examiners, hump, std_error_by_reweighting

import gmmlate
from gmmlate import GmmlateError, GmmlateWarning


def with_other_effects(lab, counts):
    """Return a population with the same types and instruments, but with these counts and other effects."""
    return Lab(lab.types, counts, [0.0, 3.0, 1.0, 5.0, 0.0], lab.law, baselines=2.0)


def fit_to_two_cells(first, second):
    """Return a fit whose cell "a" holds the first population once, and whose cell "b" holds the second twice."""
    cell_a = first.census.assign(cell="a")
    cell_b = second.census.assign(cell="b")
    return gmmlate.fit("y ~ [d ~ z1 + z2] | cell", pd.concat([cell_a, cell_b, cell_b]))


def test_conditional_rt_weights_cells_by_size_and_fwl_by_first_stage():
    first = hump()
    second = with_other_effects(first, counts=[4, 1, 1, 1, 3])
    weights = np.array([0.25, 0.75])
    # These three have a row for each cell.
    sizes = np.array([[1 / 3], [2 / 3]])
    wald = np.array([first.wald, second.wald])
    covariances = np.array([first.gamma, second.gamma])

    conditional = fit_to_two_cells(first, second).conditional_rt(weights)

    wald_by_size = (sizes * wald).sum(axis=0)
    wald_by_first_stage = np.average(wald, axis=0, weights=sizes * covariances)
    close(conditional.cells.loc[["a", "b"]], np.c_[sizes, wald @ weights, wald])
    close(conditional.estimate, wald_by_size @ weights)
    close(conditional.fwl.estimate, wald_by_first_stage @ weights)
    assert abs(conditional.estimate - conditional.fwl.estimate) > 0.1


def test_the_two_averages_agree_when_cells_share_their_first_stage():
    first = hump()
    second = with_other_effects(first, counts=first.counts)

    conditional = fit_to_two_cells(first, second).conditional_rt()

    close(conditional.estimate, conditional.fwl.estimate)


def test_conditional_rt_has_the_standard_error_of_its_derivative():
    frame = examiners(clusters=5).assign(w=1.0)

    def conditional_rt_in(data):
        fit = gmmlate.fit(EXAMINER_FORMULA, data, cluster="office", weights="w", correction="none")
        return fit.conditional_rt()

    with pytest.warns(GmmlateWarning, match="4 cells .* lack a first stage"):
        conditional = conditional_rt_in(frame)

    expected = std_error_by_reweighting(lambda data: conditional_rt_in(data).estimate, frame)
    close(conditional.std_error, expected, 1e-6)


def test_conditional_rt_needs_cells():
    fit = hump().fit()

    with pytest.raises(GmmlateError, match="needs one fixed effect"):
        fit.conditional_rt()


def test_cells_that_the_folds_of_leniency_make_are_numbered():
    data = gmmlate.example_data()
    data["judge"] = 4 * data["offered"] + 2 * data["voucher"] + data["female"]
    fit = gmmlate.fit("earnings ~ [trained ~ thresholds(leniency(judge, sets=1), 3)]", data)

    conditional = fit.conditional_rt()

    assert conditional.cells.index.is_unique
    assert conditional.estimate == pytest.approx(conditional.cells["share"] @ conditional.cells["estimate"])
