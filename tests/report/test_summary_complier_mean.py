"""The summary's shortcut to the compliers' mean gives what their table gives."""

import pytest
from samples import dockets

import gmmlate
from gmmlate.targets.complier_means import untreated_mean


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("y ~ x + [d ~ by(z, shift)]", "complier_share"),
        ("y ~ [d ~ C(judge)]", "ujive"),
        ("y ~ [d ~ z + rank]", "egmm"),
    ],
)
def test_the_summarys_untreated_mean_is_that_of_the_compliers_table(formula, name):
    fit = gmmlate.fit(formula, dockets(), cluster="person", weights="w", warn=False)
    if name == "complier_share":
        table = fit.complier_means(target=name)
        estimate = fit.rt(name)
    else:
        table = fit.complier_means(name)
        estimate = fit.estimate(name)

    mean = untreated_mean(fit._analysis, estimate)

    assert mean == pytest.approx(table["estimate"]["untreated"], rel=1e-9)
