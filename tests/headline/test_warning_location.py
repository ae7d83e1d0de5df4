"""A warning points at the user's own line, however deep in the library it is raised."""

import pytest

import gmmlate


@pytest.mark.parametrize("method", ["estimate", "gmm", "matching"])
def test_a_warning_points_at_the_call(method):
    data = gmmlate.example_data()
    data["eligible"] = data["voucher"] | ((data["age"] - 40).abs() < 5)
    fit = gmmlate.fit("earnings ~ age + [trained ~ offered + eligible]", data)

    with pytest.warns(gmmlate.GmmlateWarning, match="not linear") as caught:
        getattr(fit, method)("egmm")

    assert {warning.filename for warning in caught} == {__file__}
